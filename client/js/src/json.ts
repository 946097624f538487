// JSON that keeps 64-bit integers exact. A value that JSON.stringify would silently alter is refused.

export const isInt64 = (n: bigint): boolean => BigInt.asIntN(64, n) === n;

/** Returns an integer as a number if that is exact, and otherwise as a bigint. */
export const narrow = (n: bigint): number | bigint => (Number.isSafeInteger(Number(n)) ? Number(n) : n);

export const isObject = (value: unknown): value is Record<string, unknown> =>
  Object.prototype.toString.call(value) === "[object Object]";

// JSON.parse would round a long integer. So `parse` first turns each one into a string that starts with
// MARK, and the reviver turns that into a bigint. MARK is half a surrogate pair, which a server never sends.
const MARK = "\udfff";
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*/g;

export function parse(text: string): unknown {
  const mayHaveLongInteger = /[[,:\s]-?\d{16}/.test(text);
  if (!mayHaveLongInteger) return JSON.parse(text);
  const marked = text.replace(STRING_OR_NUMBER, (token) => (/^-?\d{16,}$/.test(token) ? `"${MARK}${token}"` : token));
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value[0] === MARK ? narrow(BigInt(value.slice(1))) : value,
  );
}

export function stringify(value: unknown, depth = 0): string {
  if (depth > 1000) throw new Error("a value is nested too deep, or contains itself");
  if (Array.isArray(value)) return `[${Array.from(value, (item) => stringify(item, depth + 1))}]`;
  if (isObject(value)) {
    const members = Object.entries(value).filter(([, member]) => member !== undefined);
    return `{${members.map(([name, member]) => `${stringify(name)}:${stringify(member, depth + 1)}`)}}`;
  }
  if (typeof value === "string") {
    if (/\p{Cs}/u.test(value)) throw new Error("a string cannot contain half a surrogate pair");
    return JSON.stringify(value);
  }
  if (typeof value === "number" && Number.isFinite(value)) {
    // The server would read plain digits as an integer, which may differ from this float.
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : `${value}`;
  }
  if (value === null || typeof value === "boolean" || (typeof value === "bigint" && isInt64(value))) return `${value}`;
  throw new Error(`${describe(value)} cannot be stored; use JSON values, finite numbers and 64-bit integers`);
}

const describe = (value: unknown) =>
  typeof value === "object" || typeof value === "function" ? `a ${value?.constructor.name}` : String(value);
