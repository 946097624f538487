import assert from "node:assert/strict";
import { test } from "node:test";
import { INSECURE_HOST, setUp } from "../harness/browser.js";
import { until } from "../harness/until.js";

const increment = { n: { $inc: 1 } };
const config = `hosts: [${INSECURE_HOST}]`;

test("a page starts from its cache, marked stale until the server confirms it", async (t) => {
  const { server, relay, open } = await setUp(t);
  const first = await open();
  await (await first.subscribe({ a: 1, b: 1 })).shows({ a: null, b: null });
  await until(() => first.storedClocks(), [await server.write({ a: 1, b: 1 })]);
  await first.crash();
  relay.down();
  await server.write({ b: 2 });
  const tab = await open();
  const view = await tab.subscribe({ a: 1, b: 1 });
  await view.shows({ a: 1, b: 1 }, { stale: true });
  const frame = tab.page.evaluateHandle(() => ({ first: new Promise((resolve) => db.onFrame(resolve)) }));
  await frame;
  relay.up();
  await view.shows({ a: 1, b: 2 });
  const { parts } = (await (await frame).evaluate(({ first }) => first)) as { parts: { change?: unknown }[] };
  assert.deepEqual(parts[1]?.change, [[], "b", 2]);
});

for (const host of ["127.0.0.1", INSECURE_HOST]) {
  test(`on ${host}, offline edits survive reloads and apply once, in order`, async (t) => {
    const { server, relay, open } = await setUp(t, { config }, host);
    const query = { n: 1, last: 1 };
    const tab = await open();
    assert.equal(await tab.page.evaluate(() => "locks" in navigator), host !== INSECURE_HOST);
    let view = await tab.subscribe(query);
    await view.shows({ n: null, last: null });
    relay.down();
    for (const n of [1, 2, 3]) {
      await tab.queue({ ...increment, last: n });
      await tab.reload();
      view = await tab.subscribe(query);
      await view.shows({ n, last: n }, { stale: true, pending: true });
    }
    relay.up();
    await view.shows({ n: 3, last: 3 });
    assert.deepEqual(
      new Set((await view.all()).map(({ data }) => JSON.stringify(data))),
      new Set(['{"last":3,"n":3}']),
    );
    await tab.reload();
    await tab.page.evaluate(() => db.flush());
    assert.deepEqual(await server.read(query), { n: 3, last: 3 });
  });

  test(`on ${host}, two tabs write in turn and one closes: each write applies once, in its tab's order`, async (t) => {
    const { server, open } = await setUp(t, { config }, host);
    const staying = await open();
    const closing = await open();
    const query = { n: 1, staying: 1, closing: 1 };
    const view = await staying.subscribe(query);
    for (const turn of [1, 2, 3, 4]) {
      if (turn === 3) await closing.page.evaluate(() => db.setOnline(false));
      await closing.queue({ ...increment, closing: turn });
      await staying.queue({ ...increment, staying: turn });
    }
    await closing.page.close();
    await view.shows({ n: 8, staying: 4, closing: 4 });
    await staying.write(increment);
    assert.deepEqual(await server.read(query), { n: 9, staying: 4, closing: 4 });
    for (const field of Object.keys(query)) {
      const seen = (await view.all()).map(({ data }) => (data as Record<string, number | null>)[field] ?? 0);
      assert.deepEqual(seen, seen.toSorted(), field);
    }
  });
}

test("a new tab leaves alone the queue of one that is open", async (t) => {
  const { server, open } = await setUp(t);
  await (await open({ online: false })).queue(increment);
  await (await open()).page.evaluate(() => db.flush());
  assert.deepEqual(await server.read({ n: 1 }), { n: null });
});

test("the queue drains after a crash at each step of a write", async (t) => {
  const { server, relay, open } = await setUp(t);
  const count = async () => ((await server.read({ n: 1 })) as { n: number | null }).n ?? 0;
  const drain = async () => {
    const tab = await open();
    await tab.page.evaluate(() => db.flush());
    return tab;
  };

  // Stored, but not sent.
  let tab = await open({ online: false });
  await tab.queue(increment);
  await tab.crash();
  tab = await drain();
  assert.equal(await count(), 1);

  // Committed, but not answered.
  await until(async () => (await tab.state()).connected);
  relay.loseReplies();
  await tab.queue(increment);
  await until(count, 2);
  await tab.crash();
  tab = await drain();
  assert.equal(await count(), 2);

  // Answered, but not removed.
  await tab.page.evaluate(() => {
    IDBObjectStore.prototype.delete = () => new IDBRequest();
  });
  await tab.write(increment);
  await tab.crash();
  tab = await drain();
  assert.equal(await count(), 3);

  // Sent, but not stored.
  await tab.page.evaluate(() => {
    IDBObjectStore.prototype.put = () => {
      throw new DOMException("the disk is full", "QuotaExceededError");
    };
  });
  await tab.write(increment);
  assert.equal((await tab.state()).storageError, "the disk is full");
  await tab.crash();
  await drain();
  assert.equal(await count(), 4);
});

test("the refusal of a write from before a reload is reported with the write", async (t) => {
  const { server, open } = await setUp(t);
  const tab = await open({ online: false });
  await tab.queue(increment);
  await server.write({ n: "text" });
  await tab.reload();
  await until(() => tab.page.evaluate(() => refusals), [{ code: "bad_write", write: increment }]);
});

test("a restored backup resets a page, its stored cache included", async (t) => {
  const { server, relay, open } = await setUp(t);
  await server.write({ kept: 1 });
  const restore = await server.backup();
  const lostAt = await server.write({ lost: 1, unwatched: 1 });
  const tab = await open();
  const query = { kept: 1, lost: 1 };
  const view = await tab.subscribe(query);
  await view.shows({ kept: 1, lost: 1 });
  await tab.page.evaluate(() => db.read({ unwatched: 1 }));
  relay.down();
  await restore();
  assert.ok((await server.write({ kept: 2, a: 1, b: 1 })) > lostAt);
  relay.up();
  await view.shows({ kept: 2, lost: null });
  assert.equal((await tab.state()).resets, 1);
  await tab.reload({ online: false });
  await (await tab.subscribe(query)).shows({ kept: 2, lost: null }, { stale: true });
  assert.deepEqual(await tab.page.evaluate(() => db.known([]).map(({ from }) => from)), ["kept", "lost"]);
});

test("a database of a newer format is left alone, and the page works from memory", async (t) => {
  const { open } = await setUp(t);
  const tab = await open();
  await tab.write(increment);
  await tab.page.evaluate(async () => {
    const [{ name = "" } = {}] = await indexedDB.databases();
    await new Promise((resolve) => indexedDB.open(name, 2).addEventListener("success", resolve));
  });
  await tab.reload();
  await tab.write(increment);
  assert.match((await tab.state()).storageError ?? "", /version/);
  assert.deepEqual(
    await tab.page.evaluate(async () => (await indexedDB.databases()).map(({ version }) => version)),
    [2],
  );
});

test("the cache and the queue outlast a longer or reordered list of addresses", async (t) => {
  const { server, relay, open } = await setUp(t);
  // Paths on the relay, with no server under them, that sort before and after the server's own.
  const own = "/";
  const before = "/a";
  const after = "/z";
  await server.write({ n: 10 });
  const tab = await open({ url: own });
  await (await tab.subscribe({ n: 1 })).shows({ n: 10 });
  relay.down();
  let n = 10;
  for (const url of [
    [own, after],
    [after, own],
    [before, after, own],
  ]) {
    await tab.queue(increment);
    await tab.reload({ url });
    n++;
    await (await tab.subscribe({ n: 1 })).shows({ n }, { stale: true, pending: true });
  }
  relay.up();
  await tab.page.evaluate(() => db.flush());
  assert.deepEqual(await server.read({ n: 1 }), { n: 13 });
});

test("a tab that reloads offline keeps its writes, though an open one looks for them meanwhile", async (t) => {
  const { server, open } = await setUp(t);
  const other = await open();
  const tab = await open({ online: false });
  await tab.queue({ n: { $inc: 1 } });
  // With its clock stopped, the other tab looks for the writes of closed ones only when told to.
  const look = () =>
    other.page.evaluate(async () => {
      const now = Date.now() + 2500;
      Date.now = () => now;
      await new Promise((looked) => {
        navigator.locks.request = (...given: unknown[]) => {
          setTimeout(() => navigator.locks.query().then(looked));
          return Reflect.apply(LockManager.prototype.request, navigator.locks, given);
        };
      });
    });
  await look();
  for (let reloads = 0; reloads < 2; reloads++) {
    await tab.page.reload();
    await until(() => other.page.evaluate(async () => (await navigator.locks.query()).held?.length), 1);
    await look();
    await tab.connect({ online: false });
    await until(async () => (await tab.state()).pending, 1);
    await look();
  }
  assert.deepEqual(await server.read({ n: 1 }), { n: null });
});
