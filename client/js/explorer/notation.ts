// Formats and parses keys and paths. Every key has a text that parses back to exactly that key:
//   posts   "a/b"   =42   =2024-05-01T12:00:00.000000001Z   =["open", 3]

import { isInt64 } from "../src/json.js";
import { checkKey, checkPath, type Path } from "../src/key.js";
import { decodeKey, encodeKey, escapeItem, unescapeItem } from "../src/typed-key.js";

const TUPLE = encodeKey([]);
const STRING = /"(?:[^"\\]|\\.)*"/.source;
/** Matches characters that cannot be seen, or that look like a plain space. */
const INVISIBLE = /(?! )[\p{C}\p{Z}]/gu;
const NUMBER = /^(-?(\d+(\.\d+)?([eE][-+]?\d+)?|Infinity)|NaN)$/;
const TIME = /^((?:\d{4}|[-+]\d{6})-\d\d-\d\d)(?:(T\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z)?$/;
const CONSTANTS = new Map([null, false, true].map((value) => [`${value}`, encodeKey(value)]));

/** Returns a JSON string in which every character can be seen. */
export const quote = (text: string): string =>
  JSON.stringify(text).replace(INVISIBLE, (found) =>
    found.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );

export function unquote(text: string): string {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "string") return value;
  } catch {
    // The error below is more helpful than the JSON parser's.
  }
  throw new Error(`${text.slice(0, 60)} is not a JSON string, such as "a\\tb"`);
}

// Times and tuples are taken apart here, since a Date would lose their nanoseconds.
function formatLiteral(key: string): string {
  if (key.startsWith(TUPLE)) {
    const items = key.slice(TUPLE.length).split("\x01").slice(0, -1);
    return `[${items.map(unescapeItem).map(formatLiteral).join(", ")}]`;
  }
  const value = decodeKey(key);
  if (!(value instanceof Date)) return typeof value === "string" ? quote(value) : `${value}`;
  const nanoseconds = `${Number.parseInt(key.slice(-8), 16)}`.padStart(9, "0");
  const fraction = `.${nanoseconds}`.replace(/\.?0*$/, "");
  return `${value.toISOString().slice(0, -5)}${fraction}Z`;
}

function parseScalar(token: string): string {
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

function parseLiteral(literal: string): string {
  const tokens: string[] = literal.match(new RegExp(`${STRING}|[[\\],]|[^\\s[\\],]+`, "g")) ?? [];
  function take(token: string): boolean {
    if (tokens[0] !== token) return false;
    tokens.shift();
    return true;
  }
  function next(): string {
    if (!take("[")) return parseScalar(tokens.shift() ?? "");
    let key = TUPLE;
    while (!take("]")) {
      if (key !== TUPLE && !take(",")) throw new Error("a tuple needs commas between its parts, and ] at its end");
      key += `${escapeItem(next())}\x01`;
    }
    return key;
  }
  const key = next();
  if (tokens.length) throw new Error(`${tokens[0]} follows the end of the key`);
  return key;
}

export function formatKey(key: string): string {
  const isPlain = /^[^"= /]([^/]*[^ /])?$/.test(key) && !key.includes("  ") && key.search(INVISIBLE) < 0;
  if (isPlain) return key;
  try {
    const literal = formatLiteral(key);
    if (literal[0] !== '"' && parseLiteral(literal) === key) return `=${literal}`;
  } catch {
    // The key starts like a typed key but is not one, so it is quoted.
  }
  return quote(key);
}

export function parseKey(text: string): string {
  const trimmed = text.trim();
  if (!trimmed) throw new Error('a key is missing; the empty key is written ""');
  if (trimmed[0] === "=") return checkKey(parseLiteral(trimmed.slice(1)));
  return checkKey(trimmed[0] === '"' ? unquote(trimmed) : trimmed);
}

export const formatPath = (path: Path): string => `/${path.map(formatKey).join("/")}`;

export function parsePath(text: string): Path {
  const steps: string[] = text.match(new RegExp(`\\s*(?=[="])(?:${STRING}|[^/])+|[^/]+`, "g")) ?? [];
  return checkPath(steps.filter((step) => step.trim()).map(parseKey));
}
