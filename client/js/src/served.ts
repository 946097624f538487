// The entry for /winnow.js, whose server is the one beside it, under whatever prefix that is mounted.

import { Client, type Options } from "./client.js";

export * from "./index.js";

export function connect<Schema = unknown>(options: Options = {}): Client<Schema> {
  return new Client({ ...options, url: options.url ?? new URL(".", import.meta.url).href });
}
