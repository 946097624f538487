/** The keys from the root to a node. */
export type Path = readonly string[];

/** Sorts above every key. It is half a surrogate pair, so it can end a range but cannot be a key. */
export const MAX = "\udfff";
export const MAX_DEPTH = 128;

/** Returns the least key above `key`, so that `[key, successor(key))` holds only `key`. */
export const successor = (key: string): string => `${key}\x01`;

/** Moves the surrogates above all other UTF-16 units, since they stand for the highest code points. */
function rank(unit: number): number {
  if (unit < 0xd800) return unit;
  return unit < 0xe000 ? unit + 0x2000 : unit - 0x800;
}

/** Orders keys as the server does, by code point. JavaScript's `<` does not. */
export function compareKeys(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  for (let i = 0; i < shorter; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

export const isBelow = (a: string, b: string): boolean => compareKeys(a, b) < 0;
export const minKey = (a: string, b: string): string => (isBelow(a, b) ? a : b);
export const maxKey = (a: string, b: string): string => (isBelow(a, b) ? b : a);

export function checkKey(key: unknown): string {
  if (typeof key !== "string") throw new Error(`a key is a string, not ${typeof key}`);
  if (key.includes("\0") || /\p{Cs}/u.test(key)) throw new Error("a key cannot contain NUL or half a surrogate pair");
  return key;
}

export function checkPath(path: unknown): Path {
  if (!Array.isArray(path) || path.length > MAX_DEPTH) throw new Error(`a path is a list of at most ${MAX_DEPTH} keys`);
  return path.map(checkKey);
}

/** Returns a key's name in the JSON forms. A single `$` starts an operator there, so a key's `$` is doubled. */
export const memberName = (key: string): string => (key[0] === "$" ? `$${key}` : key);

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
      path.push(key);
      if (path.length > MAX_DEPTH) throw new Error(`it is nested more than ${MAX_DEPTH} deep`);
      const result = visit(member, key);
      path.pop();
      return result;
    });
}
