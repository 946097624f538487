// Keys that sort as the values they stand for. The encoding is that of package graph/key in Go.
// A plain string is its own key. Any other key starts with LOW or HIGH, and then a tag that orders the types:
//
//   LOW 0, LOW 1, LOW 2   null, false, true
//   LOW n                 a number: 16 hex digits of a float, and 3 more for an integer's remainder, if any
//   LOW p                 a time: 16 hex digits of seconds, and 8 of nanoseconds
//   LOW s, HIGH S         a string that itself starts with LOW or HIGH
//   HIGH a                a tuple: each item's key, escaped, and followed by LOW

import { monotonicFactory } from "ulid";
import { isInt64, narrow } from "./json.js";

/** What a key can stand for. An array is a tuple. */
export type KeyValue = null | boolean | number | bigint | string | Date | readonly KeyValue[];

const LOW = "\x01";
const HIGH = "\u{10ffff}";
const SIGN_BIT = 1n << 63n;
const ALL_BITS = (1n << 64n) - 1n;
const scratch = new DataView(new ArrayBuffer(8));
const hex = (n: bigint | number, digits: number) => n.toString(16).padStart(digits, "0");

/** Escapes the key of a tuple's item, so that it does not contain the LOW that ends it. */
export const escapeItem = (key: string): string => key.replaceAll("\x02", "\x02\x03").replaceAll(LOW, "\x02\x02");
export const unescapeItem = (item: string): string => item.replaceAll("\x02\x02", LOW).replaceAll("\x02\x03", "\x02");

/** Returns a float's bits, changed so that they sort as unsigned integers in the order of the floats. */
function sortableBits(n: number): bigint {
  if (Number.isNaN(n)) return ALL_BITS;
  scratch.setFloat64(0, n);
  const bits = scratch.getBigUint64(0);
  return n < 0 ? bits ^ ALL_BITS : bits | SIGN_BIT;
}

/** The inverse of `sortableBits`. */
function floatOf(bits: bigint): number {
  scratch.setBigUint64(0, bits & SIGN_BIT ? bits ^ SIGN_BIT : bits ^ ALL_BITS);
  return scratch.getFloat64(0);
}

function encodeString(value: string): string {
  if (value.startsWith(LOW)) return `${LOW}s${value}`;
  if (value.startsWith(HIGH)) return `${HIGH}S${value}`;
  return value;
}

/** An integer is the greatest float that is not above it, and then the remainder. */
function encodeInteger(value: bigint): string {
  const nearest = Number(value);
  const floor = nearest > value ? floatOf(sortableBits(nearest) - 1n) : nearest;
  const remainder = value - BigInt(floor);
  return encodeKey(floor) + (remainder ? hex(remainder, 3) : "");
}

/** Returns the key that sorts as `value` does. It is the one that package graph/key makes in Go. */
export function encodeKey(value: KeyValue): string {
  if (typeof value === "string") return encodeString(value);
  if (value === null) return `${LOW}0`;
  if (typeof value === "boolean") return value ? `${LOW}2` : `${LOW}1`;
  if (typeof value === "number") return `${LOW}n${hex(sortableBits(value), 16)}`;
  if (typeof value === "bigint" && isInt64(value)) return encodeInteger(value);
  if (value instanceof Date && !Number.isNaN(+value)) {
    const seconds = Math.floor(+value / 1000);
    const nanoseconds = (+value - seconds * 1000) * 1e6;
    return `${LOW}p${hex(BigInt(seconds) + SIGN_BIT, 16)}${hex(nanoseconds, 8)}`;
  }
  if (!Array.isArray(value)) throw new TypeError(`${value} is no string, boolean, float, int64, date, array or null`);
  const items = value.map((item) => escapeItem(encodeKey(item)) + LOW);
  return `${HIGH}a${items.join("")}`;
}

/** The inverse of `encodeKey`. Times are cut to the millisecond, and integers beyond 2^53 are bigints. */
export function decodeKey(key: string): KeyValue {
  // HIGH takes two UTF-16 units, and LOW takes one.
  if (key.startsWith(`${HIGH}S`)) return key.slice(3);
  if (key.startsWith(`${HIGH}a`)) {
    const items = key.slice(3).split(LOW).slice(0, -1);
    return items.map((item) => decodeKey(unescapeItem(item)));
  }
  if (key.startsWith(LOW)) {
    const tagged = key.slice(1);
    if (tagged[0] === "s") return tagged.slice(1);
    if (tagged === "0") return null;
    if (tagged === "1") return false;
    if (tagged === "2") return true;
    if (/^(n([\da-f]{3})?|p[\da-f]{8})[\da-f]{16}$/.test(tagged)) return decodeNumberOrTime(tagged);
  } else if (!key.startsWith(HIGH)) {
    return key;
  }
  throw new TypeError(`${JSON.stringify(key)} starts like a typed key but is not one`);
}

function decodeNumberOrTime(tagged: string): KeyValue {
  const head = BigInt(`0x${tagged.slice(1, 17)}`);
  const tail = BigInt(`0x0${tagged.slice(17)}`);
  if (tagged[0] === "p") return new Date(Number((head - SIGN_BIT) * 1000n + tail / 1000000n));
  const float = floatOf(head);
  return Number.isInteger(float) && isInt64(BigInt(float)) ? narrow(BigInt(float) + tail) : float;
}

let nextId: (() => string) | undefined;

/** Returns a unique key of 26 characters, a ULID. Ids sort by when they were made. */
export function newId(): string {
  nextId ??= monotonicFactory();
  return nextId();
}
