import { Client, type Connectable, optionsOf } from "./client.js";

export type { Client, Options, State } from "./client.js";
export { WinnowError } from "./error.js";
export { compareKeys, type Path } from "./key.js";
export type { KnownRange } from "./replica.js";
export type { Result } from "./result.js";
export type { Checked, Data, Link, Query, Write } from "./schema.js";
export type { Snapshot, Watch } from "./subscription.js";
export { decodeKey, encodeKey, type KeyValue, newId } from "./typed-key.js";
export type { Frame } from "./wire.js";

/**
 * Returns a client, which connects in the background and keeps doing so. The server is by default the one
 * that served `/winnow.js`, or else the page; in Node.js it is 127.0.0.1:7420.
 */
export function connect<Schema = unknown>(given?: Connectable): Client<Schema> {
  const options = optionsOf(given);
  return new Client({ ...options, url: options.url ?? globalThis.location?.origin });
}
