/** The keys from the root to a node. */
export type Path = readonly string[];

/** Above every key. Half a surrogate pair is no key itself, only the end of a range. */
export const MAX = "\udfff";
export const MAX_DEPTH = 128;

/** The least key above `key`, so that `[key, after(key))` holds it alone. */
export const after = (key: string): string => `${key}\x01`;

// Surrogates stand for code points above all the other UTF-16 units.
const rank = (unit: number) => (unit < 0xd800 ? unit : unit < 0xe000 ? unit + 0x2000 : unit - 0x800);

/** Orders keys as the server does, by code point. JavaScript's `<` does not. */
export function compareKeys(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  for (let i = 0; i < shorter; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

export const below = (a: string, b: string): boolean => compareKeys(a, b) < 0;
export const least = (a: string, b: string): string => (below(a, b) ? a : b);
export const greatest = (a: string, b: string): string => (below(a, b) ? b : a);

export function checkKey(key: unknown): string {
  if (typeof key !== "string") throw new Error(`a key is a string, not ${typeof key}`);
  if (key.includes("\0") || /\p{Cs}/u.test(key)) throw new Error("a key cannot contain NUL or half a surrogate pair");
  return key;
}

export function checkPath(path: unknown): Path {
  if (!Array.isArray(path) || path.length > MAX_DEPTH) throw new Error(`a path is a list of at most ${MAX_DEPTH} keys`);
  return path.map(checkKey);
}

/** The name that a key has in the JSON forms, where a single `$` starts an operator. */
export const memberOf = (key: string): string => (key[0] === "$" ? `$${key}` : key);

/** Visits the members of a JSON form that are not `operators`, with `path` extended by the key of each. */
export function mapMembers<T>(
  form: object,
  operators: string[],
  path: string[],
  visit: (member: unknown, key: string) => T,
): T[] {
  return Object.entries(form)
    .filter(([name]) => !operators.includes(name))
    .map(([name, member]) => {
      if (name[0] === "$" && name[1] !== "$") {
        throw new Error(`${name} is none of ${operators.join(", ")}; write a key that starts with $ as $${name}`);
      }
      const key = checkKey(name.replace(/^\$/, ""));
      if (path.push(key) > MAX_DEPTH) throw new Error(`it is nested more than ${MAX_DEPTH} deep`);
      const result = visit(member, key);
      path.pop();
      return result;
    });
}
