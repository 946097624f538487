import assert from "node:assert/strict";
import { test } from "node:test";
import { connect, decodeKey, encodeKey, type Frame, newId } from "../src/node.js";
import { connectClient, setUp } from "./harness/client.js";
import { Server } from "./harness/server.js";
import { until } from "./harness/until.js";

const blog = {
  users: { 1: { name: "Orwell" } },
  posts: { a: { title: "1984", author: { $link: ["users", "1"] } }, c: { title: "Emma", tags: ["old"] } },
};
const titles = { posts: [{}, { title: 1 }] } as const;

test("a read asks only for what no watch covers", async (t) => {
  const { server, db, sent, follow } = await setUp(t);
  const clock = await server.write(blog);
  await follow(titles);
  sent.length = 0;
  assert.deepEqual(await db.read({ posts: { a: { title: 1 }, b: 1 } }), {
    data: { posts: { a: { title: "1984" }, b: null } },
    clock,
    stale: false,
    pending: false,
  });
  assert.equal(sent.length, 0);

  const query = { posts: { a: { title: 1, author: { name: 1 } } } } as const;
  assert.deepEqual((await db.read(query)).data, await server.read(query));
  const author = { key: "author", children: [{ key: "name" }] };
  assert.deepEqual(
    sent.map(({ query }) => query),
    [[{ key: "posts", children: [{ key: "a", children: [author] }] }]],
  );
});

test("old data answers only a read that accepts it, and a read can be given up", async (t) => {
  const { server, db } = await setUp(t);
  const clock = await server.write({ n: 1 });
  await db.read({ n: 1 });
  const later = await server.write({ n: 2 });
  assert.deepEqual(await db.read({ n: 1 }, { notBefore: 0 }), { data: { n: 1 }, clock, stale: true, pending: false });
  assert.deepEqual((await db.read({ n: 1 }, { notBefore: later })).data, { n: 2 });
  db.setOnline(false);
  const controller = new AbortController();
  const waiting = db.read({ n: 1 }, { signal: controller.signal });
  controller.abort();
  await assert.rejects(waiting, { name: "AbortError" });
});

test("unchanged parts of a result keep their identity, even when rows move", async (t) => {
  const { server, follow } = await setUp(t);
  await server.write(blog);
  const view = await follow({ posts: [{}, { title: 1, tags: 1, author: { name: 1 } }], users: 1 });
  const data = () => view.data() as { posts: { author: object }[]; users: object };
  const before = data();
  await server.write({ posts: { a: { title: "Animal Farm" }, b: { title: "Ulysses" } } });
  await until(() => data().posts.length, 3);
  assert.notEqual(data().posts[0], before.posts[0]);
  assert.equal(data().posts[0]?.author, before.posts[0]?.author);
  assert.equal(data().posts[2], before.posts[1]);
  assert.equal(data().users, before.users);
});

test("equal queries share a watch, which asks the server only while it has listeners", async (t) => {
  const { server, db, sent } = await setUp(t);
  await server.write({ a: 1, b: 2 });
  await until(() => db.state.connected);
  const watch = db.watch({ a: 1, b: 1 });
  assert.equal(db.watch({ b: true, a: 1 }), watch);
  assert.equal(watch.snapshot().data, undefined);
  // As React does under StrictMode.
  watch.subscribe(() => {})();
  const stops = [watch.subscribe(() => {}), db.subscribe({ b: 1, a: 1 }, () => {})];
  await until(() => watch.snapshot().data, { a: 1, b: 2 });
  const snapshot = watch.snapshot();
  const clock = await db.write({ other: 1 });
  assert.equal(watch.snapshot(), snapshot);
  assert.deepEqual(db.watch({ a: 1 }).snapshot(), { ...snapshot, data: { a: 1 }, clock });

  for (const stop of stops) stop();
  await until(() => sent.map(({ op }) => op), ["hello", "watch", "write", "unwatch"]);
  assert.equal(watch.snapshot().stale, true);
  assert.equal(watch.snapshot().data, snapshot.data);
});

test("a watch resumes with only what differs", async (t) => {
  const { server, relay, db, follow } = await setUp(t);
  await server.write(blog);
  const view = await follow(titles);
  relay.down();
  await until(() => view.last().stale && db.state.error instanceof Error);
  await server.write({ posts: { c: { title: "Persuasion" } } });
  const frames: Frame[] = [];
  db.onFrame((frame) => frames.push(frame));
  relay.up();
  await until(view.data, await server.read(titles));
  assert.deepEqual(frames[0]?.parts?.[1]?.change, [[], "posts", [[], "c", [[], "title", "Persuasion"]]]);
});

test("a silent server is given up", async (t) => {
  const { server, relay, follow } = await setUp(t);
  const view = await follow({ n: 1 });
  relay.loseReplies();
  await server.write({ n: 1 });
  const now = Date.now;
  t.mock.method(Date, "now", () => now() + 46_000);
  await until(view.data, { n: 1 });
});

test("a frame that comes in chunks is whole, even if they end inside characters", async (t) => {
  const { server, db } = await setUp(t);
  const big = Object.fromEntries(["a", "bb", "ccc", "dddd"].map((key) => [key, "😀".repeat(200_000)]));
  await server.write({ big });
  assert.deepEqual((await db.read({ big: 1 })).data, { big });
});

test("the cache is bounded, but what is watched is never evicted", async (t) => {
  const { server, db, follow } = await setUp(t, { cacheBytes: 10_000 });
  const keys = Array.from({ length: 30 }, (_, i) => `k${i}`);
  await server.write({ watched: "w".repeat(50_000), ...Object.fromEntries(keys.map((k) => [k, "x".repeat(1000)])) });
  const view = await follow({ watched: 1 });
  for (const key of keys) await db.read({ [key]: 1 });
  const cached = db.known([]).map(({ from }) => from);
  assert.ok(cached.includes("k29") && !cached.includes("k0") && cached.length <= 11, `${cached}`);
  db.setOnline(false);
  await until(() => view.last().stale);
  assert.deepEqual((await db.read({ watched: 1 }, { notBefore: 0 })).data, view.data());
});

test("known tells present keys from absent and unknown ones", async (t) => {
  const { server, db, follow } = await setUp(t);
  const clock = await server.write(blog);
  await follow({ posts: [{ first: 1 }, {}] });
  assert.deepEqual(db.known(["posts"]), [
    { from: "", to: "a", present: false, clock },
    { from: "a", to: "a\x01", present: true, clock },
  ]);
});

test("searches, aliases and indexes are live", async (t) => {
  const config = "indexes: {found: {source: posts, words: [title]}, byYear: {source: posts, by: year}}";
  const { server, follow } = await setUp(t, {}, { config });
  const view = await follow({
    found: [{ search: "oak riv*" }, { title: 1 }],
    recent: { $alias: ["byYear"], $query: [{ since: encodeKey([2000]) }, {}] },
  });
  await server.write({ posts: { a: { title: "Oak River", year: 999 }, b: { title: "Oak", year: 10_000 } } });
  await until(view.data, { found: [{ $key: "a", title: "Oak River" }], recent: [{ $key: encodeKey([10_000, "b"]) }] });
});

test("new ids ascend, and a malformed typed key is refused", () => {
  const ids = Array.from({ length: 1000 }, newId);
  assert.deepEqual([...new Set(ids)].sort(), ids);
  assert.throws(() => decodeKey("\x01nxyz"), /starts like a typed key/);
  assert.throws(() => encodeKey(2n ** 63n), /int64/);
});

test("a bad address or query is refused with its cause", async (t) => {
  assert.throws(() => connect({ url: "ftp://127.0.0.1" }), /"ftp:\/\/127.0.0.1" is not a server's address/);
  const { db } = connectClient(t, { url: (await Server.start(t)).url });
  assert.throws(() => db.watch({ posts: [{ top: 1 }, 1] }), { code: "bad_query", message: /at \/posts: top is not/ });
});

test("connect takes an address, or a list of them, in place of its options", async (t) => {
  const server = await Server.start(t);
  await server.write({ a: 1 });
  for (const address of [server.url, [server.url]]) {
    const db = connect(address);
    t.after(() => db.close());
    assert.deepEqual((await db.read({ a: 1 })).data, { a: 1 });
  }
});

test("a failed watch keeps its error across connections, until its last listener has left", async (t) => {
  const { server, db, sent } = await setUp(t);
  await server.write({ a: { $link: ["a"] } });
  const watch = db.watch({ a: { n: 1 } });
  const unsubscribe = watch.subscribe(() => {});
  await until(() => (watch.snapshot().error as { code?: string } | undefined)?.code, "link_cycle");
  const failed = watch.snapshot();

  await server.write({ a: { $replace: { n: 1 } } });
  db.setOnline(false);
  db.setOnline(true);
  await db.read({ other: 1 });
  assert.equal(watch.snapshot(), failed);
  assert.equal(sent.filter(({ op }) => op === "watch").length, 1);

  unsubscribe();
  await until(() => watch.snapshot().error === undefined);
  watch.subscribe(() => {});
  await until(() => watch.snapshot().data, { a: { n: 1 } });
});
