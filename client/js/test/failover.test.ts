import assert from "node:assert/strict";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { type TestContext, test } from "node:test";
import { type WebSocket, WebSocketServer } from "ws";
import { Connection } from "../src/connection.js";
import type { Frame } from "../src/wire.js";
import { connectClient } from "./harness/client.js";
import { Relay } from "./harness/relay.js";
import { defer, Server } from "./harness/server.js";
import { until } from "./harness/until.js";

/** Starts a node that only calls `use` with each WebSocket. Without `use`, it never finishes a handshake. */
async function brokenNode(t: TestContext, use?: (socket: WebSocket) => void): Promise<string> {
  const node = use
    ? new WebSocketServer({ host: "127.0.0.1", port: 0 }).on("connection", use)
    : createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  await once(node, "listening");
  defer(t, () => node.close());
  return `127.0.0.1:${(node.address() as AddressInfo).port}`;
}

/** Makes the wall clock run five times as fast. */
function speedUpClock(t: TestContext): void {
  const now = Date.now;
  const start = now();
  t.mock.method(Date, "now", () => start + 5 * (now() - start));
}

const faults: Record<string, ((socket: WebSocket) => void) | undefined> = {
  "hangs in the handshake": undefined,
  "closes the socket": (socket) => socket.on("message", () => socket.close()),
  "ignores the hello": () => {},
  "sends only heartbeats": (socket) => {
    const beats = setInterval(() => socket.send('{"clock":0,"token":"","heartbeat":60000}'), 20);
    socket.on("close", () => clearInterval(beats));
  },
};

for (const [fault, use] of Object.entries(faults)) {
  test(`a node that ${fault} is passed over`, async (t) => {
    const server = await Server.start(t);
    const url = [await brokenNode(t, use), server.url];
    speedUpClock(t);
    const { db } = connectClient(t, { url });
    await until(() => db.state.connected);
    await db.write({ n: 1 });
    assert.deepEqual(await server.read({ n: 1 }), { n: 1 });
  });
}

test("on another node, a watch resumes by difference and an unanswered write has one effect", async (t) => {
  const server = await Server.start(t);
  const first = await Relay.start(t, server);
  const second = await Relay.start(t, server);
  await server.write({ a: 1, b: 1 });
  const { db, follow } = connectClient(t, { url: [first.url, second.url] });
  const view = await follow({ a: 1, b: 1 });
  first.loseReplies();
  const written = db.write({ n: { $inc: 1 } });
  await until(() => server.read({ n: 1 }), { n: 1 });
  await server.write({ b: 2 });
  const frames: Frame[] = [];
  db.onFrame((frame) => frames.push(frame));
  first.down();
  await written;
  assert.deepEqual(view.data(), { a: 1, b: 2 });
  assert.deepEqual(frames[0]?.parts?.[1]?.change, [[], "b", 2]);
  assert.deepEqual(await server.read({ n: 1 }), { n: 1 });
});

test("a node that takes no writes is left, unless it is the only one", async (t) => {
  const cutOff = await Server.start(t);
  const server = await Server.start(t);
  await cutOff.text('set (access="read-only")');
  const alone = connectClient(t, { url: cutOff.url });
  const waiting = alone.db.write({ alone: true });
  await until(() => (alone.db.state.error as { code?: string } | undefined)?.code, "unavailable");
  const { db } = connectClient(t, { url: [cutOff.url, server.url] });
  void db.write({ n: { $inc: 1 } });
  await until(() => db.state.pending, 0);
  assert.deepEqual(await server.read({ n: 1 }), { n: 1 });
  await cutOff.text('set (access="read-write")');
  await waiting;
  assert.equal(alone.sent.filter(({ op }) => op === "hello").length, 1);
});

/** Returns a connection whose sockets stay silent, and the addresses that it dials. The test controls the time. */
function silentConnection(t: TestContext, urls: string[]) {
  t.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  t.mock.method(Math, "random", () => 0.5);
  const dialled: { url: string; at: number; onerror?: (event: object) => void }[] = [];
  class Socket {
    at = Date.now();
    constructor(readonly url: string) {
      dialled.push(this);
    }
    close() {}
  }
  const connection = new Connection(urls, Socket, { prepare: async () => {}, opened() {}, frame() {}, lost() {} });
  connection.restart();
  /** Calls `step` every 10 ms, and returns the time from each attempt to the next. */
  async function gaps(count: number, step: () => void) {
    while (dialled.length <= count) {
      await new Promise(setImmediate);
      step();
      t.mock.timers.tick(10);
    }
    return dialled.slice(1).map(({ at }, i) => at - (dialled[i]?.at ?? 0));
  }
  return { connection, dialled, gaps };
}

test("pauses grow only between rounds of the addresses", async (t) => {
  const { dialled, gaps } = silentConnection(t, ["a", "b", "c"]);
  const pauses = await gaps(9, () => dialled.at(-1)?.onerror?.({}));
  assert.equal(dialled.map(({ url }) => url).join(""), "abcabcabca");
  assert.deepEqual(pauses, [100, 100, 100, 100, 100, 160, 100, 100, 260]);
});

test("nodes that are all slow are given more and more time", async (t) => {
  const { connection, gaps } = silentConnection(t, ["a", "b"]);
  const waits = await gaps(3, () => connection.checkTimeouts());
  assert.deepEqual(waits, [3110, 4610, 6860]);
});
