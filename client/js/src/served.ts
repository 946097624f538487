// The entry for /winnow.js, whose server is the one beside it, under whatever prefix that is mounted.

import { Client, type Connectable, optionsOf } from "./client.js";

export * from "./index.js";

export function connect<Schema = unknown>(given?: Connectable): Client<Schema> {
  const options = optionsOf(given);
  return new Client({ ...options, url: options.url ?? new URL(".", import.meta.url).href });
}
