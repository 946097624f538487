import { isObject } from "./json.js";

const keyOf = (item: unknown, index: number) => (isObject(item) && item.$key !== undefined ? item.$key : index);

/** Returns what equals `next`, made of the parts of `old` that are unchanged. Rows are matched by their keys. */
export function keepIdentity<T>(old: unknown, next: T): T {
  if (old === next) return next;
  let kept: unknown = next;
  let same = false;
  if (old instanceof Uint8Array && next instanceof Uint8Array) {
    same = old.length === next.length && next.every((byte, i) => byte === old[i]);
  } else if (Array.isArray(old) && Array.isArray(next)) {
    const rows = new Map(old.map((item, i) => [keyOf(item, i), item]));
    const items = next.map((item, i) => keepIdentity(rows.get(keyOf(item, i)), item));
    same = old.length === items.length && items.every((item, i) => item === old[i]);
    kept = items;
  } else if (isObject(old) && isObject(next)) {
    same = Object.keys(old).length === Object.keys(next).length;
    const members = Object.entries(next).map(([name, member]) => {
      const was = Object.hasOwn(old, name) ? old[name] : undefined;
      const now = keepIdentity(was, member);
      same &&= now === was;
      return [name, now];
    });
    if (!same) kept = Object.fromEntries(members);
  }
  return (same ? old : kept) as T;
}
