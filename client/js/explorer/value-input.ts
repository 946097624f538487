// Converts a value to the text that the user edits, and that text to a write.

import { isInt64, isObject } from "../src/json.js";
import { memberName, type Path } from "../src/key.js";
import type { TreeNode } from "./api.js";
import { indent } from "./json-text.js";
import { formatPath, parsePath, quote, unquote } from "./notation.js";

export interface ValueInput {
  kind: keyof typeof KINDS;
  text: string;
}

interface Kind {
  label: string;
  hint: string;
  /** The height of the text field. */
  lines: number;
  /** Returns the JSON member of a write that stores the text. Numbers stay text, so that they are not rounded. */
  member(text: string): string;
}

function expectMatch(text: string, pattern: RegExp, expected: string): string {
  if (!pattern.test(text.trim())) throw new Error(`expected ${expected}`);
  return text.trim();
}

function checkJson(json: string): string {
  JSON.parse(json);
  return json;
}

function integer(text: string): string {
  const n = BigInt(expectMatch(text, /^-?\d+$/, "a whole number, such as -42"));
  if (!isInt64(n)) throw new Error("it does not fit a 64-bit integer");
  return `${n}`;
}

function float(text: string): string {
  const digits = expectMatch(text, /^-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?$/i, "a number, such as 0.5 or 1e21");
  return /[.e]/i.test(digits) ? digits : `${digits}.0`;
}

function children(text: string): string {
  const json = text.trim() || "{}";
  if (!isObject(JSON.parse(json))) throw new Error('expected an object of children, such as {"title": "Emma"}');
  return json;
}

export const KINDS = {
  string: { label: "String", hint: "", lines: 5, member: (text) => `"$value":${JSON.stringify(text)}` },
  escaped: {
    label: "String, with escapes",
    hint: "A JSON string, for text with carriage returns or other control characters.",
    lines: 5,
    member: (text) => `"$value":${JSON.stringify(unquote(text))}`,
  },
  integer: { label: "Integer", hint: "Exact over 64 bits.", lines: 1, member: (text) => `"$value":${integer(text)}` },
  float: { label: "Float", hint: "", lines: 1, member: (text) => `"$value":${float(text)}` },
  boolean: {
    label: "Boolean",
    hint: "true or false.",
    lines: 1,
    member: (text) => `"$value":${expectMatch(text, /^(true|false)$/, "true or false")}`,
  },
  null: { label: "Null", hint: "A stored null, which is not absence.", lines: 0, member: () => '"$value":null' },
  bytes: {
    label: "Bytes",
    hint: "In base64.",
    lines: 5,
    member: (text) => `"$bytes":${JSON.stringify(text.replace(/\s/g, ""))}`,
  },
  JSON: {
    label: "JSON",
    hint: "An array or an object, kept whole as one value.",
    lines: 10,
    member: (text) => `"$value":${checkJson(text)}`,
  },
  link: {
    label: "Link",
    hint: "A path, such as /users/1.",
    lines: 1,
    member: (text) => `"$link":${JSON.stringify(parsePath(expectMatch(text, /./, "a path, such as /users/1")))}`,
  },
  branch: {
    label: "Branch",
    hint: 'Empty, or its children as a write, such as {"title": "Emma"}.',
    lines: 5,
    member: (text) => `"$replace":${children(text)}`,
  },
} satisfies Record<string, Kind>;

export function inputOf({ type, text = "", target = [] }: TreeNode): ValueInput {
  if (type === "absent") return { kind: "string", text };
  if (type === "link") return { kind: type, text: formatPath(target) };
  // A text field turns a carriage return into a line live, and hides other control characters.
  if (type === "string" && /(?![\n\t])\p{Cc}/u.test(text)) return { kind: "escaped", text: quote(text) };
  return { kind: type, text: type === "JSON" ? indent(text) : text };
}

/** Nests the JSON text of a write under a path. */
const writeAt = (path: Path, write: string) =>
  path.reduceRight((inner, key) => `{${JSON.stringify(memberName(key))}:${inner}}`, write);

/** Returns the write that stores the input. The server refuses it if the node has changed since `clock`. */
export const storeWrite = (path: Path, { kind, text }: ValueInput, clock: number): string =>
  writeAt(path, `{"$if":${clock},${KINDS[kind].member(text)}}`);

export const deleteWrite = (path: Path): string => writeAt(path, "null");
