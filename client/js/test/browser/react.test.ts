// biome-ignore-all lint/correctness/noComponentHookFactories: a test sends its components to the page, and defines them once

import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { setUp } from "../harness/browser.js";
import { inlineScript } from "../harness/bundle.js";
import type { ServerOptions } from "../harness/server.js";
import { until } from "../harness/until.js";

const script = await inlineScript("test/harness/react-page.ts");

/** Opens a page that renders under StrictMode. Any error or warning from React fails the test. */
async function openPage(t: TestContext, options?: ServerOptions) {
  const { server, relay, profile } = await setUp(t, options);
  relay.pages.set("/react.html", `<!doctype html><link rel="icon" href="data:,"><body>${script}`);
  const page = await profile.newPage();
  const warnings: string[] = [];
  page.on("console", (line) => {
    if (/error|warning/.test(line.type())) warnings.push(line.text());
  });
  t.after(() =>
    assert.deepEqual(
      warnings.filter((text) => !text.startsWith("WebSocket")),
      [],
    ),
  );
  await page.goto(`${relay.url}/react.html`);
  await until(() => page.evaluate(() => db.state.connected));
  return {
    server,
    page,
    shows: (...lines: string[]) => until(() => page.locator("p").allTextContents(), lines),
    /** Returns what has been rendered since the last call. */
    rendered: () => page.evaluate(() => kit.commits.splice(0)),
    sent: (op: string) => page.evaluate((op) => kit.sent.filter((each) => each === op).length, op),
  };
}

test("equal queries share one watch, and a commit renders only what it changes, in one pass", async (t) => {
  const { server, page, shows, rendered, sent } = await openPage(t);
  await server.write({ a: 1, b: 1, c: 1 });
  const passes: string[] = [];
  await page.exposeFunction("notePass", (text: string) => passes.push(text));
  await page.evaluate(() => {
    const { h, show, useQuery, useCounted } = kit;
    function Value({ name }: { name: string }) {
      useCounted(name);
      const text = `${useQuery(db, { [name]: 1 }).data?.[name]}`;
      kit.React.useLayoutEffect(
        () => void Reflect.get(globalThis, "notePass")(document.querySelector("main")?.textContent),
      );
      return h("p", null, text);
    }
    show(...["a", "a", "b", "c"].map((name) => h(Value, { name })));
  });
  await shows("1", "1", "1", "1");
  await rendered();
  passes.length = 0;
  await server.write({ a: 2, b: 2, c: 1 });
  await shows("2", "2", "2", "1");
  assert.deepEqual(await rendered(), ["a", "a", "b"]);
  await until(() => passes, ["2221", "2221", "2221"]);
  assert.deepEqual([await sent("watch"), await sent("unwatch")], [3, 0]);
  await page.evaluate(() => kit.show());
  await until(() => sent("unwatch"), 3);
});

test("a query that changes, is skipped or is refused says so, and never shows another's data as its own", async (t) => {
  const { server, page, shows } = await openPage(t);
  await server.write({ a: "A", b: "B", loop: { $link: ["loop"] } });
  await page.evaluate(() => {
    const { h, show, useQuery, React } = kit;
    function Value({
      query,
      keepPrevious,
      client,
    }: {
      query: { x: object } | null;
      keepPrevious: boolean;
      client: typeof db;
    }) {
      const { data, loading, stale, error } = useQuery(client, query, { keepPrevious });
      const code = (error as { code?: string } | undefined)?.code;
      return h("p", null, [data?.x, loading && "loading", data && stale && "stale", code].filter(Boolean).join(" "));
    }
    const other = kit.connect({ online: false, persist: false });
    function Form() {
      const [name, setName] = React.useState("a");
      const x = name === "loop" ? { $alias: [name], y: 1 } : { $alias: [name.replace("NUL", "\0")] };
      const props = { query: name ? { x } : null, client: name === "other" ? other : db };
      const field = h("input", { value: name, onChange: (event) => setName(event.target.value) });
      return h("div", null, field, ...[false, true].map((keepPrevious) => h(Value, { ...props, keepPrevious })));
    }
    show(h(Form));
  });
  const ask = (name: string) => page.getByRole("textbox").fill(name);
  await shows("A", "A");
  await page.evaluate(() => db.setOnline(false));
  await ask("b");
  await shows("loading", "A loading stale");
  await page.evaluate(() => db.setOnline(true));
  await shows("B", "B");
  for (const [name, shown] of Object.entries({
    other: "loading",
    "": "",
    NUL: "bad_query",
    loop: "link_cycle",
    a: "A",
  })) {
    await ask(name);
    await shows(shown, shown);
  }
});

test("a list pages under StrictMode, renders only the row that changes, and starts again for another search", async (t) => {
  const config = "indexes: {found: {source: posts, words: [text]}}";
  const { server, page, shows, rendered, sent } = await openPage(t, { config });
  await server.write({ posts: Object.fromEntries([..."abcdefg"].map((id) => [id, { text: `oak ${id}` }])) });
  await page.evaluate(() => {
    const { h, show, useInfiniteList, useCounted, React } = kit;
    const Item = React.memo(({ row }: { row: { $key: string; text: unknown } }) => {
      useCounted(row.$key);
      return h("p", null, `${row.text}`);
    });
    // It is mounted with the first page, and StrictMode runs its effect twice.
    function SecondPage({ loadMore }: { loadMore(): void }) {
      React.useEffect(loadMore, []);
      return null;
    }
    function Posts() {
      const [search, setSearch] = React.useState("oak");
      const { rows, hasMore, loadMore } = useInfiniteList(db, ["found"], { search, last: 2 }, { text: 1 });
      return h(
        "div",
        null,
        h("input", { value: search, onChange: (event) => setSearch(event.target.value) }),
        hasMore && h("button", { type: "button", onClick: loadMore }),
        hasMore && search === "oak" && h(SecondPage, { loadMore }),
        rows.map((row) => h(Item, { key: row.$key, row })),
      );
    }
    show(h(Posts));
  });
  const oaks = (ids: string) => [...ids].map((id) => `oak ${id}`);
  await shows(...oaks("defg"));
  await rendered();
  await page.getByRole("button").click();
  await shows(...oaks("bcdefg"));
  assert.deepEqual(new Set(await rendered()), new Set("bc"));
  await server.write({ posts: { f: { text: "oak x" } } });
  await shows(...oaks("bcdexg"));
  assert.deepEqual(await rendered(), ["f"]);
  await server.write({ posts: { c: { text: "elm" }, d: null } });
  await shows(...oaks("abexg"));
  assert.equal(await page.getByRole("button").count(), 0);

  await page.getByRole("textbox").fill("oa*");
  await shows(...oaks("xg"));
  await until(async () => (await sent("watch")) - (await sent("unwatch")), 1);
});

test("a write shows at once, and its refusal is rolled back and reported until the next", async (t) => {
  const config = "rules: {/: {read: 'true'}, n: {write: 'new != 1'}}";
  const { page, shows } = await openPage(t, { config });
  await page.evaluate(() => {
    const { h, show, useQuery, useWrite } = kit;
    function Counter() {
      const { write, pending, error } = useWrite(db);
      const text = `${useQuery(db, { n: 1 }).data?.n} ${pending} ${(error as { code?: string } | undefined)?.code}`;
      const buttons = [1, 2].map((n) => h("button", { type: "button", onClick: () => write(["n"], n) }, n));
      return h("div", null, h("p", null, text), ...buttons);
    }
    show(h(Counter));
  });
  await shows("null false undefined");
  for (const [name, outcome] of [
    ["1", "null false forbidden"],
    ["2", "2 false undefined"],
  ] as const) {
    await page.evaluate(() => db.setOnline(false));
    await page.getByRole("button", { name }).click();
    await shows(`${name} true undefined`);
    await page.evaluate(() => db.setOnline(true));
    await shows(outcome);
  }
});

test("a component renders only for the part of the connection's state that it selects", async (t) => {
  const { page, shows, rendered } = await openPage(t);
  await page.evaluate(() => {
    const { h, show, useConnection, useCounted } = kit;
    function Connected() {
      useCounted("connected");
      return h("p", null, `${useConnection(db, ({ connected }) => ({ connected })).connected}`);
    }
    show(
      h(Connected),
      h(() => h("p", null, useConnection(db).pending)),
    );
  });
  await shows("true", "0");
  await page.evaluate(() => db.setOnline(false));
  await shows("false", "0");
  await rendered();
  await page.evaluate(() => void db.write({ n: 1 }));
  await shows("false", "1");
  assert.deepEqual(await rendered(), []);
  await page.evaluate(() => db.setOnline(true));
  await shows("true", "0");
});

for (const hook of ["useQuery", "useInfiniteList"]) {
  test(`cached data that makes a render of ${hook} throw is replaced by the server's`, async (t) => {
    const { server, page, shows } = await openPage(t);
    const query = { rows: [{}, { name: 1 }] } as const;
    await server.write({ rows: { a: { name: 7 } } });
    await page.evaluate((query) => db.read(query), query);
    await server.write({ rows: { a: { name: "mended" } } });
    await page.evaluate(
      ([hook, query]) => {
        const { h, show, React } = kit;
        // React reports what a boundary catches.
        console.error = () => {};
        class Boundary extends React.Component<{ children?: React.ReactNode }> {
          override state = { failed: false };
          static getDerivedStateFromError = () => ({ failed: true });
          override render = () =>
            this.state.failed
              ? h("p", { onClick: () => this.setState({ failed: false }) }, "failed")
              : this.props.children;
        }
        function Name() {
          const asked = kit.useQuery(db, hook === "useQuery" ? query : null).data?.rows;
          const listed = kit.useInfiniteList(db, asked ? null : ["rows"], { first: 5 }, { name: 1 }).rows;
          return h("p", null, ((asked ?? listed)[0] as { name: string }).name.toUpperCase());
        }
        show(h(Boundary, null, h(Name)));
      },
      [hook, query] as const,
    );
    await shows("failed");
    const cached = () => page.evaluate(async (query) => (await db.read(query, { notBefore: 0 })).data, query);
    await until(cached, { rows: [{ $key: "a", name: "mended" }] });
    await page.getByText("failed").click();
    await shows("MENDED");
  });
}
