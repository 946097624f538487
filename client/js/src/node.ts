// The entry for Node.js, which has no page to take an address from, and before version 22 no WebSocket.

import WebSocket from "ws";
import { Client, type Connectable, optionsOf } from "./client.js";

export * from "./index.js";

export function connect<Schema = unknown>(given?: Connectable): Client<Schema> {
  const options = optionsOf(given);
  return new Client({ ...options, url: options.url ?? "127.0.0.1:7420", WebSocket: options.WebSocket ?? WebSocket });
}
