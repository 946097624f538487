// The released client and server store data, and the current ones take over. .ci/compat runs this.

import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { Relay } from "../harness/relay.js";
import { Server } from "../harness/server.js";
import { until } from "../harness/until.js";
import { browserDevice } from "./browser-device.js";
import type { Device, RunningClient } from "./device.js";
import { goDevice } from "./go-device.js";
import { installServer, type Version } from "./versions.js";

const config = `
auth: {secret: only-for-tests-and-at-least-32-bytes}
rules:
  rooms: {read: "true"}
  rooms/lobby: {read: "true", write: "true"}
  rooms/{room}:
    read: exists('members', room, auth.sub)
    write: exists('members', room, auth.sub) && auth.role == 'editor'
`;

interface User {
  name: string;
  /** The arguments of `winnow token`. */
  token?: [string, ...string[]];
  room: string;
}

const users: User[] = [
  { name: "an anonymous user", room: "lobby" },
  {
    name: "a signed-in user",
    // No rule reads email or session.
    token: ["ann", "--claim", "role=editor", "--claim", "email=ann@example.com", "--claim", 'session:={"id":7}'],
    room: "staff",
  },
];

async function shows(client: RunningClient, data: unknown, status: { stale: boolean; pending: boolean }) {
  await until(async () => ({ ...(await client.seen()).result, clock: 0 }), { data, clock: 0, ...status });
}

async function upgrade(t: TestContext, device: Device, user: User, nextClient: Version) {
  const inRoom = (fields: object) => ({ rooms: { [user.room]: fields } });
  const query = { rooms: { [user.room]: 1, locked: 1 } };
  const resultOf = (fields: object) => ({ rooms: { [user.room]: fields, locked: null } });
  const stored = () => server.read(inRoom({ count: 1 }));
  const current = { stale: false, pending: false };

  await installServer("released");
  const server = await Server.start(t, { config });
  const relay = await Relay.start(t, server);
  const first = { topic: "never changed", news: "none", count: 0, seat: "free", desk: "free" };
  await server.write({ members: { staff: { ann: true } }, rooms: { [user.room]: first, locked: { topic: "hidden" } } });
  const open = await device(t, { relay, query, token: user.token && (await server.token(...user.token)) });

  // The released client fills its cache and its queue.
  let client = await open("released");
  await shows(client, resultOf(first), current);
  const clock = (await client.seen()).result?.clock;
  relay.loseReplies();
  await client.queue(inRoom({ count: { $inc: 1 } })); // committed, but never answered
  await until(stored, inRoom({ count: 1 }));
  relay.down();
  await client.queue(inRoom({ count: { $inc: 10 }, last: "earlier" }));
  await client.queue(inRoom({ seat: { $if: clock, $value: "mine" } }));
  await client.queue(inRoom({ desk: { $if: clock, $value: "mine" } }));
  await client.queue(inRoom({ count: { $inc: 100 }, last: "later" }));
  await client.close();
  await server.write(inRoom({ desk: "taken" }));

  await installServer("current");
  await server.restart();
  await server.write(inRoom({ news: "upgraded" }));

  // Offline, the next client shows the cache with the queue on top.
  client = await open(nextClient);
  const predicted = { ...first, count: 111, seat: "mine", desk: "mine", last: "later" };
  await shows(client, resultOf(predicted), { stale: true, pending: true });
  await until(async () => (await client.seen()).unanswered, 5);

  // Online, it resumes, and each write has one effect. Only the write to the desk is too late.
  relay.up();
  await until(async () => (await client.seen()).result?.stale, false);
  await until(async () => (await client.seen()).unanswered, 0);
  assert.equal((await client.seen()).reset, false, "the released resume token caused a reset");
  const drained = { ...predicted, desk: "taken", news: "upgraded" };
  assert.deepEqual(await server.read({ rooms: { [user.room]: 1 } }), inRoom(drained));
  await shows(client, resultOf(drained), current);
  await until(async () => (await client.seen()).refusals, ["conflict"]);
  const { received } = await client.seen();
  assert.match(received, /upgraded/);
  assert.doesNotMatch(received, /never changed/, "the watch was sent its whole result");

  // The storage stays usable: a further client finds the new cache and an empty queue, and writes under the rules.
  await client.close();
  relay.down();
  client = await open(nextClient);
  await shows(client, resultOf(drained), { stale: true, pending: false });
  await until(async () => (await client.seen()).unanswered, 0);
  relay.up();
  await client.queue({ rooms: { locked: { topic: "mine" } } });
  await client.queue(inRoom({ count: { $inc: 1000 } }));
  await shows(client, resultOf({ ...drained, count: 1111 }), current);
  await until(async () => (await client.seen()).refusals, ["forbidden"]);
}

for (const [storage, device] of Object.entries({ "Go client's file": goDevice, IndexedDB: browserDevice })) {
  for (const user of users) {
    for (const version of ["current", "released"] as const) {
      test(`the released ${storage} of ${user.name} works with the ${version} client and the current server`, (t) =>
        upgrade(t, device, user, version));
    }
  }
}
