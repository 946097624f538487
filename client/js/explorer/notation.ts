// Keys and paths as the explorer shows them and takes them back. Every key has a text that means it alone:
//   posts   "a/b"   =42   =2024-05-01T12:00:00.000000001Z   =["open", 3]

import { isInt64 } from "../src/json.js";
import { checkKey, checkPath, type Path } from "../src/key.js";
import { decodeKey, encodeKey } from "../src/typed-key.js";

const TUPLE = encodeKey([]);
const STRING = /"(?:[^"\\]|\\.)*"/.source;
/** What cannot be seen, or would be taken for a plain space. */
const UNSEEN = /(?! )[\p{C}\p{Z}]/gu;
const NUMBER = /^(-?(\d+(\.\d+)?([eE][-+]?\d+)?|Infinity)|NaN)$/;
const TIME = /^((?:\d{4}|[-+]\d{6})-\d\d-\d\d)(?:(T\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z)?$/;
const CONSTANTS = new Map([null, false, true].map((value) => [`${value}`, encodeKey(value)]));

/** Returns a JSON string in which every character can be seen. */
export const quote = (text: string): string =>
  JSON.stringify(text).replace(UNSEEN, (found) =>
    found.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );

export function unquote(text: string): string {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "string") return value;
  } catch {
    // The message below says more.
  }
  throw new Error(`${text.slice(0, 60)} is not a JSON string, such as "a\\tb"`);
}

// Times and tuples are taken apart here, since a Date would lose their nanoseconds.
function literalOf(key: string): string {
  if (key.startsWith(TUPLE)) {
    const items = key.slice(TUPLE.length).split("\x01").slice(0, -1);
    const unescaped = items.map((item) => item.replaceAll("\x02\x02", "\x01").replaceAll("\x02\x03", "\x02"));
    return `[${unescaped.map(literalOf).join(", ")}]`;
  }
  const value = decodeKey(key);
  if (!(value instanceof Date)) return typeof value === "string" ? quote(value) : `${value}`;
  const nanoseconds = `${Number.parseInt(key.slice(-8), 16)}`.padStart(9, "0");
  return `${value.toISOString().slice(0, -5)}${`.${nanoseconds}`.replace(/\.?0*$/, "")}Z`;
}

function scalarKey(token: string): string {
  if (token[0] === '"') return encodeKey(unquote(token));
  if (/^-?\d+$/.test(token)) {
    if (isInt64(BigInt(token))) return encodeKey(BigInt(token));
    if (`${Number(token)}` !== token) throw new Error(`${token} does not fit a 64-bit integer`);
  }
  if (NUMBER.test(token)) return encodeKey(Number(token));
  const [, day, time = "T00:00:00", fraction = ""] = TIME.exec(token) ?? [];
  const second = new Date(`${day}${time}Z`);
  // A Date would take 30 February for a day in March.
  if (day && second.toJSON() === `${day}${time}.000Z`) {
    return encodeKey(second).slice(0, -8) + Number(fraction.padEnd(9, "0")).toString(16).padStart(8, "0");
  }
  const constant = CONSTANTS.get(token);
  if (constant) return constant;
  throw new Error(
    `after = comes a number, a time such as 2024-05-01T12:00:00Z, true, false, null, a "string" or a [tuple], not ${token || "nothing"}`,
  );
}

function typedKey(literal: string): string {
  const tokens: string[] = literal.match(new RegExp(`${STRING}|[[\\],]|[^\\s[\\],]+`, "g")) ?? [];
  const take = (token: string) => tokens[0] === token && tokens.shift();
  function next(): string {
    if (!take("[")) return scalarKey(tokens.shift() ?? "");
    let key = TUPLE;
    while (!take("]")) {
      if (key !== TUPLE && !take(",")) throw new Error("a tuple needs commas between its parts, and ] at its end");
      key += `${next().replaceAll("\x02", "\x02\x03").replaceAll("\x01", "\x02\x02")}\x01`;
    }
    return key;
  }
  const key = next();
  if (tokens.length) throw new Error(`${tokens[0]} follows the end of the key`);
  return key;
}

export function formatKey(key: string): string {
  if (/^[^"= /]([^/]*[^ /])?$/.test(key) && !key.includes("  ") && key.search(UNSEEN) < 0) return key;
  try {
    const literal = literalOf(key);
    if (literal[0] !== '"' && typedKey(literal) === key) return `=${literal}`;
  } catch {
    // It only starts like a typed key.
  }
  return quote(key);
}

export function parseKey(text: string): string {
  const trimmed = text.trim();
  if (!trimmed) throw new Error('a key is missing; the empty key is written ""');
  return checkKey(trimmed[0] === "=" ? typedKey(trimmed.slice(1)) : trimmed[0] === '"' ? unquote(trimmed) : trimmed);
}

export const formatPath = (path: Path): string => `/${path.map(formatKey).join("/")}`;

export function parsePath(text: string): Path {
  const steps: string[] = text.match(new RegExp(`\\s*(?=[="])(?:${STRING}|[^/])+|[^/]+`, "g")) ?? [];
  return checkPath(steps.filter((step) => step.trim()).map(parseKey));
}
