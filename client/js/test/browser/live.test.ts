import assert from "node:assert/strict";
import { test } from "node:test";
import { newProfile, setUp, Tab } from "../harness/browser.js";
import { until } from "../harness/until.js";

const titles = { posts: [{}, { title: 1 }] };

test("two pages stay in sync, and a text-protocol write appears in both", async (t) => {
  const { server, relay, open } = await setUp(t);
  const one = await open();
  const two = await Tab.open(await newProfile(t), relay.url);
  const views = [await one.subscribe(titles), await two.subscribe(titles)];
  await one.write({ posts: { a: { title: "1984" } } });
  await two.write({ posts: { b: { title: "Emma" } } });
  await server.text('write (path=("posts" "c") (<-left name="title" value="Ulysses"))');
  const posts = [
    { $key: "a", title: "1984" },
    { $key: "b", title: "Emma" },
    { $key: "c", title: "Ulysses" },
  ];
  for (const view of views) await view.shows({ posts });
});

test("a page that was away through inserts, updates and deletes equals a fresh read", async (t) => {
  const { server, relay, open } = await setUp(t);
  await server.write({ posts: { a: { title: "1984" }, b: { title: "Emma" } } });
  const view = await (await open()).subscribe(titles);
  const before = await server.read(titles);
  await view.shows(before);
  relay.down();
  await view.shows(before, { stale: true });
  await server.write({ posts: { a: null, b: { title: "Persuasion" }, c: { title: "Ulysses" } } });
  relay.up();
  await view.shows(await server.read(titles));
});

test("a write at each step of starting a watch is seen once", async (t) => {
  const { server, open } = await setUp(t);
  const { page } = await open();
  await page.exposeFunction("increment", () => server.write({ n: { $inc: 1 } }));
  await page.evaluate(async () => {
    const { increment } = globalThis as unknown as { increment(): Promise<void> };
    // Holds back each event, and each message, until a write has been committed.
    let steps = increment();
    const step = (proceed: () => void) => {
      steps = steps.then(increment).then(proceed);
    };
    class Interrupted extends WebSocket {
      constructor(url: string, protocol: string) {
        super(url, protocol);
        for (const type of ["open", "message"]) {
          const hold = (event: Event) => {
            event.stopImmediatePropagation();
            step(() => (type === "open" ? this.onopen?.(event) : this.onmessage?.(event as MessageEvent)));
          };
          this.addEventListener(type, hold, { once: true });
        }
        // The first frame is late, and those after it must not overtake it.
        this.addEventListener("message", (event) => {
          event.stopImmediatePropagation();
          steps = steps.then(() => this.onmessage?.(event));
        });
      }
      override send(text: string) {
        step(() => super.send(text));
      }
    }
    await steps;
    const own: (typeof results)[0] = [];
    results.push(own);
    winnow.connect({ WebSocket: Interrupted, persist: false }).subscribe({ n: 1 }, (result) => own.push(result));
  });
  await until(() => page.evaluate(() => results[0]?.map(({ data }) => data)), [{ n: 3 }, { n: 4 }]);
  assert.deepEqual(await server.read({ n: 1 }), { n: 4 });
});

test("windows equal a fresh query as their first, middle and last rows are deleted", async (t) => {
  const { server, open } = await setUp(t);
  await server.write({ rows: Object.fromEntries([..."abcdefghij"].map((key) => [key, { n: 1 }])) });
  const tab = await open();
  const queries = [{ first: 3 }, { last: 3 }, { first: 20 }, { last: 20 }].map((window) => ({
    rows: [window, { n: 1 }],
  }));
  const views = await Promise.all(queries.map((query) => tab.subscribe(query)));
  const edits = [
    ...[..."acejhf"].map((key) => ({ [key]: null })),
    { d: null },
    { d: { n: 2 } },
    { d: null },
    { i: null },
  ];
  for (const [i, rows] of edits.entries()) {
    await (i % 2 ? server : tab).write({ rows });
    for (const [j, view] of views.entries()) await view.shows(await server.read(queries[j]));
  }
});

test("a link is followed as it moves, is absent when it dangles, and is an error in a cycle", async (t) => {
  const { server, open } = await setUp(t);
  await server.write({ a: { name: "A" }, b: { name: "B" } });
  const tab = await open();
  const view = await tab.subscribe({ to: { name: 1 } });
  for (const [i, target] of [..."abab"].entries()) {
    await server.write({ [target]: { name: `${target}${i}` } });
    await server.write({ to: { $link: [target] } });
    await view.shows({ to: { name: `${target}${i}` } });
  }
  await server.write({ b: null });
  await view.shows({ to: null });
  const failure = await tab.page.evaluate(
    () =>
      new Promise<string>((resolve) => {
        db.subscribe(
          { to: { name: 1 } },
          () => {},
          (error) => resolve(error.message),
        );
        void db.write({ b: { $link: ["to"] } });
      }),
  );
  assert.match(failure, /link cycle: .*\/to/);
});

test("a refused write is shown, and then rolled back", async (t) => {
  const { open } = await setUp(t, { config: "rules: {/: {read: 'true'}}" });
  const tab = await open();
  const view = await tab.subscribe({ title: 1 });
  await view.shows({ title: null });
  await assert.rejects(tab.write({ title: "mine" }), /title/);
  assert.deepEqual(
    (await view.all()).map(({ data, pending }) => [data, pending]),
    [
      [{ title: null }, false],
      [{ title: "mine" }, true],
      [{ title: null }, false],
    ],
  );
  assert.deepEqual(await tab.page.evaluate(() => refusals), [{ code: "forbidden", write: { title: "mine" } }]);
});

test("an increment whose reply is lost in a restart has one effect", async (t) => {
  const { server, relay, open } = await setUp(t);
  const tab = await open();
  const view = await tab.subscribe({ n: 1 });
  await view.shows({ n: null });
  relay.loseReplies();
  const written = tab.write({ n: { $inc: 1 } });
  await until(() => server.read({ n: 1 }), { n: 1 });
  await server.restart();
  relay.cut();
  await written;
  await view.shows({ n: 1 });
  assert.deepEqual(await server.read({ n: 1 }), { n: 1 });
  assert.ok((await view.all()).slice(1).every(({ data }) => (data as { n: number }).n === 1));
});

test("64-bit integers and unusual keys are the same in Go, in JavaScript and after a reload", async (t) => {
  const { server, open } = await setUp(t, { config: "indexes: {byN: {source: rows, by: n}}" });
  const numbers = [-(2n ** 63n), 2n ** 53n + 1n, 2n ** 63n - 1n];
  const keys = ["A", "__proto__", "a", "constructor", "\uff5e", "😀"];
  const tab = await open();
  await tab.page.evaluate(
    ([numbers, keys]) =>
      db.write({
        rows: Object.fromEntries(numbers.map((n, i) => [i, { n }])),
        names: Object.fromEntries(keys.map((key) => [key, key])),
      }),
    [numbers, keys] as const,
  );
  const names = keys.map((key) => ({ $key: key, $value: key }));
  assert.deepEqual(await server.read({ names: [{}, 1] }), { names });
  await until(
    async () => ((await server.read({ byN: [{}, { n: 1 }] })) as { byN: { n: bigint }[] }).byN.map(({ n }) => n),
    numbers,
  );

  const look = async (notBefore?: number) => {
    const { data } = await db.read(
      { byN: [{}, { n: 1 }], names: [{}, 1], whole: { $alias: ["names"] } },
      { notBefore },
    );
    return {
      rows: data.byN.map(({ $key, n }, i) => [
        winnow.decodeKey($key),
        $key === winnow.encodeKey([n as bigint, `${i}`]),
      ]),
      names: data.names,
      own: Object.entries(data.whole as object),
    };
  };
  const wanted = { rows: numbers.map((n, i) => [[n, `${i}`], true]), names, own: keys.map((key) => [key, key]) };
  assert.deepEqual(await tab.page.evaluate(look, undefined), wanted);
  await tab.reload({ online: false });
  assert.deepEqual(await tab.page.evaluate(look, 0), wanted);
});
