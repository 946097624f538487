import assert from "node:assert/strict";
import { test } from "node:test";
import WebSocket from "ws";
import { connectClient, setUp } from "./harness/client.js";
import { until } from "./harness/until.js";

test("a write shows at once, through links and in windows, and then with no gap as the server's", async (t) => {
  const { server, db, follow } = await setUp(t);
  await server.write({ users: { 1: { name: "Orwell" } }, posts: { a: { likes: 1 } } });
  await follow({ users: 1 });
  const query = { posts: [{ last: 2 }, { likes: 1, author: { name: 1 } }] } as const;
  const view = await follow(query);
  const written = db.write(["posts"], { a: { likes: { $inc: 2 } }, b: { author: { $link: ["users", "1"] } } });
  const { data, pending } = db.watch(query).snapshot();
  assert.equal(pending, true);
  await written;
  assert.deepEqual(data, await server.read(query));
  assert.deepEqual(
    view.results.slice(1).map((result) => [result.data === data, result.pending]),
    [
      [true, true],
      [true, false],
    ],
  );
});

test("a stale watch keeps a write that is answered before the watch is", async (t) => {
  const late: (() => void)[] = [];
  class SlowToWatch extends WebSocket {
    override send(text: string) {
      if (text.includes('"watch"')) late.push(() => super.send(text));
      else super.send(text);
    }
  }
  const { db } = await setUp(t, { WebSocket: SlowToWatch });
  await db.read({ n: 1 });
  const watch = db.watch({ n: 1 });
  watch.subscribe(() => {});
  await until(() => late.length, 1);
  const clock = await db.write({ n: { $inc: 1 } });
  assert.deepEqual(watch.snapshot(), { data: { n: 1 }, clock: 0, stale: true, pending: true });
  late[0]?.();
  await until(watch.snapshot, { data: { n: 1 }, clock, stale: false, pending: false });
});

test("a refusal undoes that write alone, and gives its reason", async (t) => {
  const refusals: unknown[] = [];
  const { server, db, follow } = await setUp(t, { onRefusal: ({ code }, write) => refusals.push([code, write]) });
  const clock = await server.write({ seat: "free" });
  await server.write({ seat: "Ada" });
  const view = await follow({ seat: 1, n: 1 });
  const late = db.write({ seat: { $value: "Grace", $if: clock } });
  const next = db.write({ n: { $inc: 1 } });
  assert.deepEqual((await db.read({ seat: 1, n: 1 })).data, { seat: "Grace", n: 1 });
  await assert.rejects(late, { code: "conflict", message: /seat has changed/ });
  await next;
  await until(view.data, { seat: "Ada", n: 1 });
  assert.deepEqual(refusals, [["conflict", { seat: { $value: "Grace", $if: clock } }]]);
});

test("clients that modify one node at once lose no update", async (t) => {
  const { server } = await setUp(t);
  const names = ["a", "b", "c", "d"];
  const add = (name: string) => (tags: unknown) => [...((tags as string[] | null) ?? []), name];
  await Promise.all(names.map((name) => connectClient(t, { url: server.url }).db.modify(["post", "tags"], add(name))));
  const { post } = (await server.read({ post: 1 })) as { post: { tags: string[] } };
  assert.deepEqual(post.tags.sort(), names);
});

test("a long queue made offline is shown, and then carried out in order", async (t) => {
  const { server, db, follow } = await setUp(t);
  const view = await follow({ n: 1, last: 1 });
  const states: boolean[] = [];
  db.onState(({ connected }) => {
    if (states.at(-1) !== connected) states.push(connected);
  });
  db.setOnline(false);
  const clocks = Array.from({ length: 600 }, (_, i) => db.write({ n: { $inc: 1 }, last: i }));
  await until(view.last, { data: { n: 600, last: 599 }, clock: 0, stale: true, pending: true });
  assert.equal(db.state.pending, 600);
  db.setOnline(true);
  await db.flush();
  assert.deepEqual(
    await Promise.all(clocks),
    (await Promise.all(clocks)).sort((a, b) => a - b),
  );
  assert.deepEqual(await server.read({ n: 1, last: 1 }), { n: 600, last: 599 });
  assert.equal(new Set(view.results.slice(1).map(({ data }) => data)).size, 1);
  assert.deepEqual(states, [false, true]);
});

test("writes wait in order while the server is read-only", async (t) => {
  const { server, db } = await setUp(t);
  await server.text('set (access="read-only")');
  const written = [db.write({ a: 1 }), db.write({ a: { $inc: 1 } })];
  await until(() => (db.state.error as { code?: string } | undefined)?.code, "unavailable");
  await server.text('set (access="read-write")');
  await Promise.all(written);
  assert.deepEqual(await server.read({ a: 1 }), { a: 2 });
  assert.equal(db.state.error, undefined);
});

test("a condition from before a restore is refused", async (t) => {
  const { server, db } = await setUp(t);
  await server.write({ seat: "free" });
  const restore = await server.backup();
  await server.write({ other: 1 });
  const { clock } = await db.read({ seat: 1 });
  db.setOnline(false);
  const written = db.write({ seat: { $value: "mine", $if: clock } });
  await restore();
  await server.write({ seat: "taken" });
  db.setOnline(true);
  await assert.rejects(written, { code: "conflict", message: /restore/ });
});

test("a request beyond the server's limit fails alone, and many small ones are sent in parts", async (t) => {
  const { db, follow } = await setUp(t, {}, { flags: ["--max-message", "4KiB"] });
  const keys = Array.from({ length: 8 }, (_, i) => `${i}`.repeat(1000));
  const views = Promise.all(keys.map((key) => follow({ [key]: 1 })));
  const large = db.write({ text: "é".repeat(2100) });
  const small = keys.map((key) => db.write({ [key]: 1 }));
  await assert.rejects(large, { code: "too_large" });
  await assert.rejects(db.read(Object.fromEntries(keys.map((key) => [`${key}?`, 1 as const]))), { code: "too_large" });
  await Promise.all(small);
  assert.deepEqual(
    (await views).map((view) => view.data()),
    keys.map((key) => ({ [key]: 1 })),
  );
});

test("values come back as they were written, and what cannot is refused", async (t) => {
  const { db } = await setUp(t);
  const values = {
    bytes: Uint8Array.of(0, 255),
    float: 2 ** 60,
    whole: { $value: { n: 2n ** 63n - 1n, list: [2 ** 60, "9007199254740993"] } },
    nothing: { $value: null },
    $$dollar: { $link: ["a"] },
  };
  await db.write({ values });
  assert.deepEqual((await db.read({ values: 1 })).data, { values });

  const loop: Record<string, unknown> = {};
  loop.loop = loop;
  const refused = [
    [undefined, /write null to delete/],
    [new Date(), /a Date cannot be stored/],
    [Number.NaN, /NaN cannot be stored/],
    [2n ** 63n, /9223372036854775808 cannot be stored/],
    ["\ud83d", /half a surrogate pair/],
    [[new Map()], /a Map cannot be stored/],
    [loop, /nested more than 128 deep/],
  ] as const;
  for (const [value, cause] of refused) {
    await assert.rejects(db.write({ a: { b: value } }), { code: "bad_write", message: /^at \/a\/b/ });
    await assert.rejects(db.write({ a: { b: value } }), { message: cause });
  }
});

test("closing ends the calls in progress, and says what may have become of a write", async (t) => {
  const { db } = await setUp(t, { online: false });
  const calls = [
    assert.rejects(db.write({ n: 1 }), { code: "closed", message: /may or may not be committed/ }),
    assert.rejects(db.read({ n: 1 }), { code: "closed" }),
    assert.rejects(db.flush(), { code: "closed" }),
  ];
  await db.close();
  await Promise.all(calls);
  await assert.rejects(db.write({ n: 1 }), { code: "closed" });
});
