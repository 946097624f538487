import { isObject } from "./json.js";

/** Returns a value equal to `next` that reuses every unchanged part of `old`, so that `===` detects changes. */
export function keepIdentity<T>(old: unknown, next: T): T {
  if (old === next) return next;
  if (old instanceof Uint8Array && next instanceof Uint8Array) {
    const same = old.length === next.length && next.every((byte, i) => byte === old[i]);
    return (same ? old : next) as T;
  }
  if (Array.isArray(old) && Array.isArray(next)) return keepItems(old, next) as T;
  if (isObject(old) && isObject(next)) return keepMembers(old, next) as T;
  return next;
}

/** Rows are matched by their keys, so that a row which moves is reused. Other items are matched by position. */
const matchKey = (item: unknown, index: number) => (isObject(item) && item.$key !== undefined ? item.$key : index);

function keepItems(old: unknown[], next: unknown[]): unknown[] {
  const oldItems = new Map(old.map((item, i) => [matchKey(item, i), item]));
  const items = next.map((item, i) => keepIdentity(oldItems.get(matchKey(item, i)), item));
  const same = old.length === items.length && items.every((item, i) => item === old[i]);
  return same ? old : items;
}

function keepMembers(old: Record<string, unknown>, next: Record<string, unknown>): object {
  let same = Object.keys(old).length === Object.keys(next).length;
  const members = Object.entries(next).map(([name, member]) => {
    const oldMember = Object.hasOwn(old, name) ? old[name] : undefined;
    const kept = keepIdentity(oldMember, member);
    if (kept !== oldMember) same = false;
    return [name, kept];
  });
  return same ? old : Object.fromEntries(members);
}
