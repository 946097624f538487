import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { List, type ListSnapshot, type ListWindow } from "../src/list.js";
import type { Client } from "../src/node.js";
import { connectClient, setUp } from "./harness/client.js";
import { seededRandom, seeds } from "./harness/random.js";
import { Relay } from "./harness/relay.js";
import { Server } from "./harness/server.js";
import { until } from "./harness/until.js";

type Row = { $key: string; id: string; rank: number };
const fields = { id: 1, rank: 1 };
const config = `indexes:
  byRank/{shelf}: {source: "shelves/{shelf}", by: rank}
  words/{shelf}: {source: "shelves/{shelf}", words: [text]}`;

const id = (n: number) => `${n}`.padStart(3, "0");
const shelf = (length: number) =>
  Object.fromEntries(Array.from({ length }, (_, n) => [id(n), { id: id(n), rank: n, text: "oak" }]));

async function open(db: Client, path: string[], window: ListWindow) {
  const list = new List<Row>(db, path, window, fields);
  const seen: ListSnapshot<Row>[] = [];
  const stop = list.subscribe(() => {
    if (seen.at(-1) !== list.snapshot()) seen.push(list.snapshot());
  });
  await until(() => list.snapshot().loading, false);
  const more = async () => {
    list.snapshot().loadMore();
    await until(() => list.snapshot().loadingMore, false);
  };
  return { now: list.snapshot, ids: () => list.snapshot().rows.map((row) => Number(row.id)), seen, more, stop };
}

// biome-ignore lint/complexity/noExcessiveCognitiveComplexity: the random steps are one flat list of cases
async function run(t: TestContext, server: Server, seed: number) {
  const { below, pick } = seededRandom(seed);
  const name = `seed${seed}`;
  const row = (n: number) => ({ id: id(n), rank: below(50), text: pick("oak", "oak elm", "oaken", "elm") });
  const change = () => {
    const edits = Array.from({ length: pick(1, 1, 2, 9) }, () => below(40));
    return { shelves: { [name]: Object.fromEntries(edits.map((n) => [id(n), below(4) ? row(n) : null])) } };
  };
  await server.write({ shelves: { [name]: shelf(30) } });
  const relay = await Relay.start(t, server);
  const { db } = connectClient(t, { url: relay.url, cacheBytes: pick(0, 1 << 20, 1 << 20) });
  const reconnect = () => {
    db.setOnline(false);
    db.setOnline(true);
    return until(() => db.state.connected);
  };

  const sources = [
    ["shelves"],
    ["byRank"],
    ["byRank", { since: "\u{10ffff}" }],
    ["words", { search: "oak*" }],
  ] as const;
  const lists = [];
  for (const [top, bounds] of sources) {
    const size = 1 + below(4);
    const forward = pick(true, false);
    const path = [top, name];
    const window = { ...bounds, ...(forward ? { first: size } : { last: size }) };
    // The oracle asks for everything, and knows nothing of pages.
    const all = async (clock?: number) =>
      ((await server.read({ all: { $alias: path, $query: [{ ...bounds }, fields] } }, clock)) as { all: Row[] }).all;
    lists.push({ size, forward, all, ...(await open(db, path, window)) });
  }

  for (let step = 0; step < 80; step++) {
    const kind = below(20);
    if (kind < 7) await server.write(change());
    else if (kind < 9) db.write(change()).catch(() => {});
    else if (kind < 15)
      pick(...lists)
        .now()
        .loadMore();
    else if (kind < 16) pick(relay.cut, () => db.setOnline(false)).call(relay);
    else if (kind < 18) await setImmediate();
    else await reconnect();
  }
  await reconnect();
  await db.flush();

  for (const { size, forward, all, now, more, seen } of lists) {
    await until(() => now().stale, false);
    while (now().hasMore) await more();
    await until(() => now().rows, await all());
    for (const { rows, hasMore, clock, pending } of seen.filter(({ loading }) => !loading)) {
      // Until a deletion is committed, its row's link in an index dangles.
      const ids = rows.flatMap(({ id }) => id ?? []);
      assert.deepEqual([...new Set(ids)], ids);
      if (pending) continue;
      const then = await all(clock);
      assert.deepEqual(rows, forward ? then.slice(0, rows.length) : then.slice(then.length - rows.length));
      assert.equal(hasMore, rows.length < then.length);
      assert.ok(!hasMore || (rows.length > 0 && rows.length % size === 0), "a page is not full");
    }
  }
}

test("under writes and cuts, a list is always one end of the server's rows at its clock", async (t) => {
  const server = await Server.start(t, { config });
  await server.write({ shelves: { first: shelf(1) } });
  await until(() => server.read({ byRank: {}, words: {} }), { byRank: {}, words: {} });
  for (const seed of seeds()) await t.test(`seed ${seed}`, (t) => run(t, server, seed));
});

for (const [top, bounds] of [["shelves"], ["byRank"], ["words", { search: "oak" }]] as const) {
  test(`each row of ${top} is sent once, however many pages follow it`, async (t) => {
    const { server, db } = await setUp(t, {}, { config });
    await server.write({ shelves: { a: shelf(100) } });
    await until(() => server.read({ byRank: {}, words: {} }), { byRank: {}, words: {} });
    let sent = 0;
    db.onFrame((frame) => {
      sent += JSON.stringify(frame).split('"rank"').length - 1;
    });
    const { now, more, seen } = await open(db, [top, "a"], { ...bounds, last: 10 });
    const newest = now().rows.at(-1);
    for (let pages = 1; pages < 10; pages++) await more();
    assert.deepEqual([now().rows.length, now().hasMore, sent], [100, false, 100]);
    assert.equal(now().rows.at(-1), newest);
    assert.ok(seen.every(({ loading, stale }) => loading || !stale));
  });
}

test("offline, a page comes from the cache only if it fits the rows on show", async (t) => {
  const { server, db } = await setUp(t, {}, { config });
  await server.write({ shelves: { a: shelf(9) } });
  const list = () => open(db, ["byRank", "a"], { first: 3 });
  const earlier = await list();
  await until(earlier.ids, [0, 1, 2]);
  await earlier.more();
  db.setOnline(false);
  earlier.stop();

  const { ids, more, now, stop } = await list();
  await more();
  assert.deepEqual([ids(), now().stale], [[0, 1, 2, 3, 4, 5], true]);
  stop();

  // The first page moves on, while the cached second still has row 5 in its old place.
  db.setOnline(true);
  const later = await list();
  await server.write({ shelves: { a: { [id(5)]: { rank: -1 } } } });
  await until(later.ids, [5, 0, 1]);
  db.setOnline(false);
  later.now().loadMore();
  await setImmediate();
  assert.deepEqual([later.ids(), later.now().loadingMore], [[5, 0, 1], true]);
  db.setOnline(true);
  await until(later.ids, [5, 0, 1, 2, 3, 4]);
});

test("offline, a page that is newer than the rows on show is not joined to them either", async (t) => {
  const { server, db } = await setUp(t, {}, { config });
  await server.write({ shelves: { a: shelf(9) } });
  const earlier = await open(db, ["byRank", "a"], { first: 3 });
  await until(earlier.ids, [0, 1, 2]);
  const spare = (await db.read({ byRank: { a: [{ first: 4 }, {}] } })).data.byRank?.a.at(-1)?.$key;
  earlier.stop();
  await setImmediate();
  await server.write({ shelves: { a: { [id(0)]: { rank: 4.5 } } } });
  await db.read({ byRank: { a: [{ after: spare }, { id: 1, rank: 1 }] } });
  db.setOnline(false);
  const { ids, now } = await open(db, ["byRank", "a"], { first: 3 });
  now().loadMore();
  await setImmediate();
  assert.deepEqual([ids(), now().loadingMore], [[0, 1, 2], true]);
});

test("a pending deletion does not pass for the end of the list", async (t) => {
  const { server, db } = await setUp(t);
  await server.write({ shelf: shelf(9) });
  const { ids, now } = await open(db, ["shelf"], { first: 3 });
  db.setOnline(false);
  void db.write(["shelf", id(0)], null);
  assert.deepEqual([ids(), now().hasMore], [[1, 2, 3], true]);
  db.setOnline(true);
  await db.flush();
});

test("a list that is left while a page is on its way keeps no watch", async (t) => {
  const { server, db, sent } = await setUp(t);
  await server.write({ shelf: shelf(9) });
  const count = (op: string) => sent.filter((request) => request.op === op).length;
  // The list is left first when the read is answered, and then when the longer watch is answered.
  for (const frames of [1, 2]) {
    const { now, stop } = await open(db, ["shelf"], { first: 2 });
    await until(() => now().stale, false);
    let heard = 0;
    const off = db.onFrame(({ parts }) => {
      if (!parts?.length) return;
      heard++;
      if (heard === frames) stop();
    });
    now().loadMore();
    await until(() => heard >= frames);
    off();
    await db.read({ other: 1 });
    assert.equal(count("watch"), count("unwatch"));
  }
});

test("an error in a further page is the list's", async (t) => {
  const { server, db } = await setUp(t);
  await server.write({ shelf: { ...shelf(3), z: { $link: ["shelf", "z"] } } });
  const { now, more } = await open(db, ["shelf"], { first: 2 });
  await more();
  assert.match(now().error?.message ?? "", /\/shelf\/z/);
  assert.deepEqual([now().hasMore, now().loading], [false, false]);
});
