import type { TestContext } from "node:test";
import WebSocket from "ws";
import { parse } from "../../src/json.js";
import { connect, type Options, type Query, type Result } from "../../src/node.js";
import { Relay } from "./relay.js";
import { defer, Server, type ServerOptions } from "./server.js";
import { until } from "./until.js";

/** Connects a client in this process, and records what it sends. */
export function connectClient(t: TestContext, options: Options) {
  const sent: { op: string; query?: unknown; resume?: string; auth?: string }[] = [];
  class Recorded extends WebSocket {
    override send(text: string) {
      sent.push(...(parse(text) as typeof sent));
      super.send(text);
    }
  }
  const db = connect({ WebSocket: Recorded, ...options });
  defer(t, () => db.close());

  /** Subscribes, and waits for the first current result. */
  async function follow(query: Query) {
    const results: Result<unknown>[] = [];
    const stop = db.subscribe(query, (result) => results.push(result));
    await until(() => results.at(-1)?.stale, false);
    return { results, stop, last: () => results.at(-1) as Result<unknown>, data: () => results.at(-1)?.data };
  }
  return { db, sent, follow };
}

/** Starts a server, and a client behind a relay. */
export async function setUp(t: TestContext, options: Options = {}, serverOptions?: ServerOptions) {
  const server = await Server.start(t, serverOptions);
  const relay = await Relay.start(t, server);
  return { server, relay, ...connectClient(t, { url: relay.url, ...options }) };
}
