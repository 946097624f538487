// The released client against the current server, for frame members whose loss its own tests miss.
// .ci/compat runs this.

import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { pathToFileURL } from "node:url";
import WebSocket from "ws";
import type * as Winnow from "../../src/index.js";
import { Relay } from "../harness/relay.js";
import { defer, Server } from "../harness/server.js";
import { until } from "../harness/until.js";
import { built, installServer } from "./versions.js";

const config = `
auth: {secret: only-for-tests-and-at-least-32-bytes}
rules:
  n: {read: auth != null, write: auth != null}
  rooms: {read: auth != null}
  rooms/{room}:
    read: exists('members', auth.sub)
`;

async function setUp(t: TestContext) {
  await installServer("current");
  const server = await Server.start(t, { config });
  const relay = await Relay.start(t, server);
  const { connect }: typeof Winnow = await import(pathToFileURL(built("released", "winnow.mjs")).href);
  const db = connect({ url: relay.url, token: await server.token("ann"), WebSocket });
  defer(t, () => db.close());
  const frames: Winnow.Frame[] = [];
  db.onFrame((frame) => frames.push(frame));
  return { server, relay, db, frames };
}

test("forget makes the released client drop data that it does not watch", async (t) => {
  const { server, db } = await setUp(t);
  await server.write({ members: { ann: true }, rooms: { watched: "a", unwatched: "b" } });
  let shown: unknown;
  db.subscribe({ rooms: { watched: 1 } }, ({ data }) => {
    shown = data;
  });
  await until(() => shown, { rooms: { watched: "a" } });
  await db.read({ rooms: { unwatched: 1 } });
  const cached = () => db.known(["rooms"]).some(({ from, present }) => present && from === "unwatched");
  assert.equal(cached(), true);
  await server.write({ members: { ann: null } });
  await until(cached, false);
});

test("a first frame has the heartbeat, the message limit and the last settled write", async (t) => {
  const { server, relay, db, frames } = await setUp(t);
  await until(() => db.state.connected);
  relay.loseReplies();
  const written = db.write({ n: { $inc: 1 } });
  await until(() => server.read({ n: 1 }), { n: 1 });
  const earlier = frames.length;
  relay.cut();
  await written;
  const { heartbeat = 0, maxMessage = 0, settled } = frames[earlier] ?? {};
  assert.ok(heartbeat > 0, "heartbeat");
  assert.ok(maxMessage > 0, "maxMessage");
  assert.equal(settled, 1);
});
