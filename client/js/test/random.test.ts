import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { setImmediate } from "node:timers/promises";
import type { Result } from "../src/node.js";
import { connectClient } from "./harness/client.js";
import { seededRandom, seeds } from "./harness/random.js";
import { Relay } from "./harness/relay.js";
import { Server } from "./harness/server.js";
import { until } from "./harness/until.js";

const STEPS = 120;
const KEYS = ["a", "b", "c", "d", "e", "\uff5e", "😀"];

/** Generates random queries and writes under one top-level key. */
function generator(seed: number, top: string) {
  const { below, pick } = seededRandom(seed);
  const key = () => pick(...KEYS);
  const link = () => ({ $link: [top, "users", key()] });
  const fields = () => pick<1 | object>(1, {}, { n: 1 }, { n: 1, by: { name: 1 } }, [{ first: 1 }, 1]);
  const window = () => ({
    [pick("first", "last")]: below(4),
    [pick("after", "before", "since", "until")]: pick(key(), undefined),
  });
  const post = () =>
    pick<unknown>(null, { n: below(9) }, { n: { $inc: 1 } }, { by: link() }, { $replace: { by: link() } });
  return {
    below,
    pick,
    query: () => ({
      [top]: pick<object>(
        { posts: [window(), fields()] },
        { posts: [window(), fields()], users: 1 },
        { posts: { [key()]: fields() } },
        { some: { $alias: [top, "posts", key(), "by"], name: 1 } },
      ),
    }),
    write: () => ({
      [top]: pick<object>(
        { posts: { [key()]: post() } },
        { posts: { [key()]: post(), [key()]: post() } },
        { users: { [key()]: pick(null, { name: key() }, { name: key() }) } },
        below(4) ? { posts: { [key()]: post() } } : { [pick("posts", "users")]: null },
      ),
    }),
  };
}

// biome-ignore lint/complexity/noExcessiveCognitiveComplexity: the random steps are one flat list of cases
async function run(t: TestContext, server: Server, seed: number) {
  const top = `seed${seed}`;
  const choose = generator(seed, top);
  const observed: { query: object; result: Result<unknown> }[] = [];
  const calls: Promise<unknown>[] = [];

  async function participant(name: string) {
    const relay = await Relay.start(t, server);
    const { db, follow } = connectClient(t, { url: relay.url, cacheBytes: choose.pick(0, 4000, 1 << 20) });
    const counter = { [top]: { [name]: 1 } } as const;
    await follow(counter);
    return {
      name,
      relay,
      db,
      counter,
      count: 0,
      clocks: [] as number[],
      watches: [] as { query: object; stop(): void }[],
    };
  }
  const participants = [await participant("one"), await participant("two")];

  for (let step = 0; step < STEPS; step++) {
    const p = choose.pick(...participants);
    const query = choose.query();
    const kind = choose.below(20);
    if (kind < 4) await server.write(choose.write());
    else if (kind < 9) {
      p.count++;
      const write = { [top]: { ...choose.write()[top], [p.name]: { $inc: 1 } } };
      calls.push(p.db.write(write).then((clock) => p.clocks.push(clock)));
    } else if (kind < 12) {
      let clock = 0;
      const stop = p.db.subscribe(query, (result) => {
        if (result.stale) return;
        assert.ok(result.clock >= clock, "a watch went back");
        clock = result.clock;
        observed.push({ query, result });
      });
      p.watches.push({ query, stop });
    } else if (kind < 14) p.watches.splice(choose.below(p.watches.length), 1)[0]?.stop();
    else if (kind < 16) calls.push(p.db.read(query).then((result) => observed.push({ query, result })));
    else if (kind < 17) choose.pick(p.relay.cut, p.relay.loseReplies).call(p.relay);
    else if (kind < 18) p.db.setOnline(false);
    else if (kind < 19) await setImmediate();
    else {
      // Without this, back-off would leave most steps offline.
      p.db.setOnline(false);
      p.db.setOnline(true);
      await until(() => p.db.state.connected);
    }
    // Whatever has been lost or sent twice, a client sees each of its own writes once.
    for (const { db, counter, name, count } of participants) {
      assert.equal((db.watch(counter).snapshot().data?.[top]?.[name] as number | null) ?? 0, count);
    }
  }

  for (const { db } of participants) {
    db.setOnline(false);
    db.setOnline(true);
  }
  await Promise.all(calls);
  for (const { db, watches, counter, name, count, clocks } of participants) {
    assert.deepEqual(await server.read(counter), { [top]: { [name]: count } });
    assert.deepEqual(
      clocks,
      clocks.toSorted((a, b) => a - b),
    );
    for (const { query } of watches) {
      const watch = db.watch(query as Record<string, 1>);
      await until(() => [watch.snapshot().data, watch.snapshot().stale], [await server.read(query), false]);
    }
  }
  const confirmed = observed.filter(({ result }) => !result.pending);
  assert.ok(confirmed.length > 0);
  for (const { query, result } of confirmed) {
    assert.deepEqual(
      result.data,
      await server.read(query, result.clock),
      `${JSON.stringify(query)} at ${result.clock}`,
    );
  }
}

test("under cuts, every current result is the server's at its clock, and every write has one effect", async (t) => {
  const server = await Server.start(t);
  for (const seed of seeds()) await t.test(`seed ${seed}`, (t) => run(t, server, seed));
});
