// The entry for /winnow.js. Its default server is the one that served the file, under the same path prefix.

import { Client, type Connectable, optionsOf } from "./client.js";

export * from "./index.js";

export function connect<Schema = unknown>(given?: Connectable): Client<Schema> {
  const options = optionsOf(given);
  return new Client({ ...options, url: options.url ?? new URL(".", import.meta.url).href });
}
