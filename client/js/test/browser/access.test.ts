import assert from "node:assert/strict";
import { test } from "node:test";
import { setUp, type Tab } from "../harness/browser.js";
import { until } from "../harness/until.js";

const config = `
auth: {secret: only-for-tests-and-at-least-32-bytes}
rules:
  pins: {read: auth != null}
  n: {read: auth != null, write: auth != null}
  rooms: {read: auth != null}
  rooms/{room}:
    read: exists('members', room, auth.sub)
  notes/{user}: {read: auth.sub == user, write: auth.sub == user}
`;

const cachedKeys = (tab: Tab, ...path: string[]) =>
  tab.page.evaluate((path) => db.known(path).flatMap(({ from, present }) => (present ? from : [])), path);

/** Connects anew, with a function for the token. */
async function connectWith(tab: Tab, token: () => Promise<string>) {
  await tab.page.exposeFunction("currentToken", token);
  await tab.page.evaluate(async () => {
    await db.close();
    globalThis.db = winnow.connect({
      token: (globalThis as unknown as { currentToken(): Promise<string> }).currentToken,
    });
  });
}

test("revoked rows leave the cache, those behind links too, and come back when granted", async (t) => {
  const { server, relay, open } = await setUp(t, { config });
  const member = (is: true | null) => server.write({ members: { r: { ann: is } } });
  await member(true);
  await server.write({ rooms: { r: { topic: "plans", secret: "s" } }, pins: { p: { $link: ["rooms", "r"] } } });
  const token = await server.token("ann");
  const tab = await open({ token });
  const query = { rooms: [{}, { topic: 1 }], pins: [{}, { topic: 1 }] };
  const shown = { rooms: [{ $key: "r", topic: "plans" }], pins: [{ $key: "p", topic: "plans" }] };
  const hidden = { rooms: [], pins: [{ $key: "p", topic: null }] };
  const view = await tab.subscribe(query);

  for (const away of [false, true]) {
    await member(true);
    await view.shows(shown);
    await tab.page.evaluate(() => db.read({ rooms: { r: 1 } }));
    assert.deepEqual(await cachedKeys(tab, "rooms", "r"), ["secret", "topic"]);
    if (away) relay.down();
    await member(null);
    relay.up();
    await view.shows(hidden);
    assert.deepEqual(await cachedKeys(tab, "rooms"), []);
  }
  await tab.reload({ token, online: false });
  await (await tab.subscribe(query)).shows(hidden, { stale: true });
  assert.deepEqual(await cachedKeys(tab, "rooms"), []);
});

test("the next user neither sees the last one's data nor sends that one's writes", async (t) => {
  const { server, open } = await setUp(t, { config });
  await server.write({ notes: { ann: "private" } });
  const ann = await server.token("ann");
  const bob = await server.token("bob");
  const tab = await open({ token: ann });
  await (await tab.subscribe({ notes: { ann: 1 } })).shows({ notes: { ann: "private" } });
  await tab.page.evaluate(() => db.setOnline(false));
  await tab.queue({ n: { $inc: 1 } });
  await tab.page.evaluate(() => db.close());

  await tab.connect({ token: bob });
  await tab.page.evaluate(() => db.flush());
  assert.deepEqual(await cachedKeys(tab), []);
  assert.deepEqual(await server.read({ n: 1 }), { n: null });

  await tab.connect({ token: ann });
  await tab.page.evaluate(() => db.flush());
  assert.deepEqual(await cachedKeys(tab), ["notes"]);
  assert.deepEqual(await server.read({ n: 1 }), { n: 1 });

  await tab.page.evaluate(() => db.close({ forget: true }));
  await tab.connect({ token: ann });
  await tab.page.evaluate(() => db.flush());
  assert.deepEqual(await cachedKeys(tab), []);
});

test("a client closes rather than send its queue with another user's token", async (t) => {
  const { server, relay, open } = await setUp(t, { config });
  const tab = await open();
  let token = await server.token("ann");
  await connectWith(tab, async () => token);
  await until(async () => (await tab.state()).connected);
  relay.down();
  await tab.queue({ n: { $inc: 1 } });
  token = await server.token("bob");
  await tab.page.clock.setSystemTime(Date.now() + 13 * 3600_000);
  relay.up();
  await until(async () => (await tab.state()).error, "the user has changed; connect again for the new one");
  assert.deepEqual(await server.read({ n: 1 }), { n: null });
});

test("a token is renewed on the open socket before it expires, and after sleep", async (t) => {
  const { server, open } = await setUp(t, { config });
  const tab = await open();
  const shown: string[] = [];
  let sockets = 0;
  tab.page.on("websocket", (socket) => {
    socket.on("framesent", ({ payload }) => {
      const auth = /"auth":"(.*?)"/.exec(`${payload}`)?.[1];
      if (!auth) return;
      shown.push(auth);
      if (`${payload}`.includes('"client"')) sockets++;
    });
  });
  const issued: string[] = [];
  await connectWith(tab, async () => {
    issued.push(await server.token("ann", "--lifetime", `${10 ** issued.length}h`));
    return issued.at(-1) as string;
  });
  const view = await tab.subscribe({ n: 1 });
  await view.shows({ n: null });

  // Time passes in steps that are too short for the server to count as silent.
  await tab.page.evaluate(async () => {
    const now = Date.now;
    for (let skipped = 0; skipped < 35 * 60_000; skipped += 40_000) {
      Date.now = () => now() + skipped;
      await db.read({ other: 1 });
    }
  });
  await until(() => shown.length, 2);
  assert.equal(sockets, 1);

  await tab.page.evaluate(() => {
    const now = Date.now;
    Date.now = () => now() + 11 * 3600_000;
  });
  await until(() => shown.length, 3);
  assert.deepEqual(shown, issued);
  await server.write({ n: 1 });
  await view.shows({ n: 1 });
});

test("when a token expires, delivery stops visibly and resumes with a new one, without a gap", async (t) => {
  const { server, open } = await setUp(t, { config });
  const tab = await open();
  let token: string | undefined;
  await connectWith(tab, async () => {
    token ??= await server.token("ann", "--lifetime", "3s");
    return token;
  });
  const view = await tab.subscribe({ n: 1 });
  await until(async () => /expired/.test((await tab.state()).error ?? ""));
  await view.shows({ n: null }, { stale: true });
  await server.write({ n: { $inc: 1 } });
  await tab.queue({ n: { $inc: 10 } });
  token = await server.token("ann");
  await view.shows({ n: 11 });
  assert.equal((await tab.state()).resets, 0);
});
