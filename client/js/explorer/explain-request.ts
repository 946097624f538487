// The request that the Rules view sends. The JSON is joined as text, since parsing it would round long integers.

import { asError } from "../src/error.js";
import { isObject } from "../src/json.js";

export interface ExplainRequest {
  /** Empty for a client without a token. */
  user: string;
  /** A JSON object of the claims besides `sub`, or empty. */
  claims: string;
  kind: "query" | "write";
  json: string;
}

function parseField(json: string, subject: string): unknown {
  try {
    return JSON.parse(json);
  } catch (thrown) {
    throw new Error(`${subject} not valid JSON: ${asError(thrown).message}`);
  }
}

function claimsOf({ user, claims }: ExplainRequest): string {
  const extra = claims.trim() ? parseField(claims, "the claims are") : {};
  if (!isObject(extra)) throw new Error('the claims must be an object, such as {"role": "editor"}');
  if (Object.hasOwn(extra, "sub")) throw new Error('the claim "sub" is the user\'s id; put it in the User field');
  const hasExtra = Object.keys(extra).length > 0;
  if (!user && hasExtra) throw new Error("claims need a user, since a client without a token has none");
  if (!user) return "null";
  return `{"sub":${JSON.stringify(user)}${hasExtra ? `,${claims.trim().slice(1)}` : "}"}`;
}

/** Returns the request's body. It throws an error that names the field with a mistake. */
export function bodyOf(request: ExplainRequest): string {
  const { kind, json } = request;
  const claims = claimsOf(request);
  if (!json.trim()) throw new Error(`enter a ${kind} to explain`);
  parseField(json, `the ${kind} is`);
  return `{"claims":${claims},"${kind}":${json}}`;
}
