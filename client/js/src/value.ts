import { isObject, parse, stringify } from "./json.js";
import type { Path } from "./key.js";

/** The content of a leaf, as it is on the wire. */
export type Value = null | boolean | number | bigint | string | Wrapped;
type Wrapped = { link?: Path; bytes?: string; json?: string };

export const linkOf = (value: Value | undefined): Path | undefined => (value as Wrapped | undefined)?.link;

/** Returns the value of a leaf that holds `data` whole. */
export function toValue(data: unknown): Value {
  if (data instanceof Uint8Array) return { bytes: btoa(Array.from(data, (b) => String.fromCharCode(b)).join("")) };
  const json = stringify(data);
  return data && typeof data === "object" ? { json } : (data as Value);
}

export const fromBase64 = (text: string): Uint8Array => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));

/** Returns a leaf's value in the JSON form that results and writes share. */
export function fromValue(value: Value): unknown {
  if (value === null) return { $value: null };
  if (typeof value !== "object") return value;
  if (value.link) return { $link: [...value.link] };
  if (value.json === undefined) return fromBase64(value.bytes ?? "");
  const data = parse(value.json);
  return isObject(data) ? { $value: data } : data;
}
