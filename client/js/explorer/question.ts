// What the Rules view asks the server. The JSON is joined as text, since parsing it would round long integers.

import { asError } from "../src/error.js";
import { isObject } from "../src/json.js";

export interface Question {
  /** Empty for a client without a token. */
  user: string;
  /** A JSON object of the claims besides `sub`, or empty. */
  claims: string;
  kind: "query" | "write";
  json: string;
}

function parsed(json: string, subject: string): unknown {
  try {
    return JSON.parse(json);
  } catch (thrown) {
    throw new Error(`${subject} not valid JSON: ${asError(thrown).message}`);
  }
}

function claimsOf({ user, claims }: Question): string {
  const further = claims.trim() ? parsed(claims, "the claims are") : {};
  if (!isObject(further)) throw new Error('the claims must be an object, such as {"role": "editor"}');
  if (Object.hasOwn(further, "sub")) throw new Error('the claim "sub" is the user\'s id; put it in the User field');
  const hasFurther = Object.keys(further).length > 0;
  if (!user && hasFurther) throw new Error("claims need a user, since a client without a token has none");
  if (!user) return "null";
  return `{"sub":${JSON.stringify(user)}${hasFurther ? `,${claims.trim().slice(1)}` : "}"}`;
}

/** Returns the request's body. It throws an error that names the field with a mistake. */
export function bodyOf(question: Question): string {
  const { kind, json } = question;
  const claims = claimsOf(question);
  if (!json.trim()) throw new Error(`enter a ${kind} to explain`);
  parsed(json, `the ${kind} is`);
  return `{"claims":${claims},"${kind}":${json}}`;
}
