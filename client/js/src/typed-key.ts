import { monotonicFactory } from "ulid";
import { isInt64, narrow } from "./json.js";

/** What a key can stand for. An array is a tuple. */
export type KeyValue = null | boolean | number | bigint | string | Date | readonly KeyValue[];

// The first character puts a typed key below or above plain strings, and the second orders the types.
const LOW = "\x01";
const HIGH = "\u{10ffff}";
const SIGN = 1n << 63n;
const ALL = (1n << 64n) - 1n;
const scratch = new DataView(new ArrayBuffer(8));
const hex = (n: bigint | number, digits: number) => n.toString(16).padStart(digits, "0");

function sortableBits(n: number): bigint {
  scratch.setFloat64(0, n);
  return Number.isNaN(n) ? ALL : n < 0 ? scratch.getBigUint64(0) ^ ALL : scratch.getBigUint64(0) | SIGN;
}

function floatOf(bits: bigint): number {
  scratch.setBigUint64(0, bits & SIGN ? bits ^ SIGN : bits ^ ALL);
  return scratch.getFloat64(0);
}

/** Returns the key that sorts as `value` does. It is the one that package graph/key makes in Go. */
export function encodeKey(value: KeyValue): string {
  if (typeof value === "string") {
    return value.startsWith(LOW) ? `${LOW}s${value}` : value.startsWith(HIGH) ? `${HIGH}S${value}` : value;
  }
  if (value === null || typeof value === "boolean") return LOW + (value === null ? 0 : 1 + Number(value));
  if (typeof value === "number") return `${LOW}n${hex(sortableBits(value), 16)}`;
  if (typeof value === "bigint" && isInt64(value)) {
    // The greatest float that is not above it, and then the remainder.
    const floor = floatOf(sortableBits(Number(value)) - (Number(value) > value ? 1n : 0n));
    const rest = value - BigInt(floor);
    return encodeKey(floor) + (rest ? hex(rest, 3) : "");
  }
  if (value instanceof Date && !Number.isNaN(+value)) {
    const seconds = Math.floor(+value / 1000);
    return `${LOW}p${hex(BigInt(seconds) + SIGN, 16)}${hex((+value - seconds * 1000) * 1e6, 8)}`;
  }
  if (!Array.isArray(value)) throw new TypeError(`${value} is no string, boolean, float, int64, date, array or null`);
  const escaped = value.map((item) => encodeKey(item).replaceAll("\x02", "\x02\x03").replaceAll(LOW, "\x02\x02") + LOW);
  return `${HIGH}a${escaped.join("")}`;
}

/** The inverse of `encodeKey`. Times are cut to the millisecond, and integers beyond 2^53 are bigints. */
export function decodeKey(key: string): KeyValue {
  const high = key.startsWith(HIGH);
  if (!high && key[0] !== LOW) return key;
  const tagged = key.slice(high ? 2 : 1);
  const rest = tagged.slice(1);
  if (tagged[0] === (high ? "S" : "s")) return rest;
  if (high && tagged[0] === "a") {
    const items = rest.split(LOW).slice(0, -1);
    return items.map((item) => decodeKey(item.replaceAll("\x02\x02", LOW).replaceAll("\x02\x03", "\x02")));
  }
  if (!high && /^[012]$/.test(tagged)) return tagged === "0" ? null : tagged === "2";
  if (high || !/^(n([\da-f]{3})?|p[\da-f]{8})[\da-f]{16}$/.test(tagged)) {
    throw new TypeError(`${JSON.stringify(key)} starts like a typed key but is not one`);
  }
  const head = BigInt(`0x${rest.slice(0, 16)}`);
  const tail = BigInt(`0x0${rest.slice(16)}`);
  if (tagged[0] === "p") return new Date(Number((head - SIGN) * 1000n + tail / 1000000n));
  const float = floatOf(head);
  return Number.isInteger(float) && isInt64(BigInt(float)) ? narrow(BigInt(float) + tail) : float;
}

let nextId: (() => string) | undefined;

/** Returns a unique key of 26 characters, a ULID. Ids sort by when they were made. */
export function newId(): string {
  nextId ??= monotonicFactory();
  return nextId();
}
