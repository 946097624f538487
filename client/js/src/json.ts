// JSON that keeps 64-bit integers exact, and refuses what it would otherwise alter.

export const isInt64 = (n: bigint): boolean => BigInt.asIntN(64, n) === n;

/** An integer is a number wherever that is exact. */
export const narrow = (n: bigint): number | bigint => (Number.isSafeInteger(Number(n)) ? Number(n) : n);

export const isObject = (value: unknown): value is Record<string, unknown> =>
  Object.prototype.toString.call(value) === "[object Object]";

// No text from a server has half a surrogate pair, so one can mark digits for the reviver.
const MARK = "\udfff";

export function parse(text: string): unknown {
  if (!/[[,:\s]-?\d{16}/.test(text)) return JSON.parse(text);
  return JSON.parse(
    text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*/g, (token) =>
      /^-?\d{16,}$/.test(token) ? `"${MARK}${token}"` : token,
    ),
    (_, value) => (typeof value === "string" && value[0] === MARK ? narrow(BigInt(value.slice(1))) : value),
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
    // Plain digits would be read as an integer, and a different one.
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : `${value}`;
  }
  if (value === null || typeof value === "boolean" || (typeof value === "bigint" && isInt64(value))) return `${value}`;
  const what = typeof value === "object" || typeof value === "function" ? `a ${value.constructor.name}` : String(value);
  throw new Error(`${what} cannot be stored; use JSON values, finite numbers and 64-bit integers`);
}
