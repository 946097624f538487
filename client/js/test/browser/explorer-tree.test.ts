import assert from "node:assert/strict";
import { test } from "node:test";
import { encodeKey } from "../../src/index.js";
import { explore } from "../harness/explorer.js";
import { until } from "../harness/until.js";

const keys = (from: number, to: number) => Array.from({ length: to - from }, (_, i) => `k${10_000 + from + i}`);
const numbered = (count: number) => JSON.stringify(Object.fromEntries(keys(0, count).map((key, i) => [key, i])));

test("the tree follows writes, and shows links as links", async (t) => {
  const { server, ui, post } = await explore(t);
  await ui.sees("The tree is empty");
  await server.write({ users: { a: { name: "Ada" }, b: { name: "Ada" } }, me: { $link: ["users", "a"] }, n: 2 });
  const users = ["users", "branch", "a: {…}, b: {…}"];
  await ui.shows(["me", "link", "→ /users/a"], ["n", "integer", "2"], users);
  await post("write", '{"me": {"$link": ["users", "b"]}, "n": 2.0}');
  await ui.shows(["me", "link", "→ /users/b"], ["n", "float", "2.0"], users);

  await ui.link("→ /users/b").click();
  await ui.shows(["name", "string", '"Ada"']);
  await server.text('write (path=("users" "b" "name") value="Bea")');
  await ui.shows(["name", "string", '"Bea"']);
  await ui.goTo("/me/name");
  await ui.sees("/me is a link");
  await ui.link("→ /users/b/name").click();
  await ui.sees("Bea");
  await server.write({ users: null });
  await ui.sees("There is nothing at this path");
});

test("a cycle of links is listed, stays live, and can be mended", async (t) => {
  const { server, ui } = await explore(t, '{"a": {"$link": ["b"]}, "b": {"$link": ["a"]}}');
  await ui.shows(["a", "link", "→ /b"], ["b", "link", "→ /a"]);
  await server.write({ c: 1 });
  await ui.showsKeys(["a", "b", "c"]);
  await ui.button("Edit b").click();
  await ui.field("Value").fill("/c");
  await ui.submit("Save");
  await ui.shows(["a", "link", "→ /b"], ["b", "link", "→ /c"], ["c", "integer", "1"]);
  await until(() => ui.region("Cache").getByRole("listitem").allTextContents(), ["a … c 3 keys, current"]);
});

test("a large branch comes in pages, and the cache's picture shows which", async (t) => {
  const { server, ui, page } = await explore(t, `{"big": ${numbered(20_000)}, "alias": {"$link": ["big"]}}`);
  let received = 0;
  page.on("websocket", (socket) =>
    socket.on("framereceived", ({ payload }) => {
      received += payload.length;
    }),
  );
  page.on("response", (response) => {
    if (response.url().includes("/v1/")) received += Number(response.headers()["content-length"]);
  });
  await page.reload();
  const picture = () => ui.region("Cache").getByRole("listitem").allTextContents();
  await ui.link("big").click();
  await ui.showsKeys(keys(0, 50));
  await until(picture, ["k10000 … k10050 51 keys, current", "Unknown"]);
  await ui.button("Next page").click();
  await ui.showsKeys(keys(50, 100));
  await until(picture, ["k10000 … k10100 101 keys, current", "Unknown"]);
  await ui.button("Last page").click();
  await ui.showsKeys(keys(19_950, 20_000));
  const last = "k29949 … k29999 51 keys, current";
  await until(picture, ["k10000 … k10100 101 keys, current", "Unknown", last]);
  const clock = await ui.field("Clock").inputValue();
  await server.write({ big: { k10001: "unwatched" } });
  await until(picture, [`k10000 … k10100 101 keys, as of clock ${clock}`, "Unknown", last]);

  await ui.button("Previous page").click();
  await ui.showsKeys(keys(19_900, 19_950));
  await ui.field("Jump to a key").fill("k15000");
  await ui.press("Enter");
  await ui.showsKeys(keys(5000, 5050));
  await server.write({ big: { k15000: null } });
  await ui.showsKeys(keys(5001, 5051));
  await page.reload();
  await ui.showsKeys(keys(5001, 5051));
  await ui.add("a", "Null");
  await ui.showsKeys(["a", ...keys(0, 49)]);
  // The branch alone has 300,000 bytes of JSON.
  assert.ok(received > 10_000 && received < 150_000, `${received} bytes came`);
});

test("opening a value and saving it leaves it as it was", async (t) => {
  const values = {
    $$dollar: "1",
    ["__proto__"]: "true",
    big: "-9223372036854775807",
    bytes: '{"$bytes":"AP8="}',
    crlf: '"a\\r\\nb\\u0000"',
    float: "2.0",
    json: '{"$value":{"2":1.0,"1":[123456789012345678901234567890,null],"$link":"x"}}',
    link: JSON.stringify({ $link: ["a/b", "", encodeKey([1.5, "x"])] }),
    long: `"\\n ${"é".repeat(3000)} \\n"`,
    null: '{"$value":null}',
    zero: "-0.0",
  };
  const members = Object.entries(values).map(([key, json]) => `"${key}":${json}`);
  const { ui, stored, post } = await explore(t, `{"v": {${members}}}`);
  const before = await stored('{"v": 1}');
  const clock = async () => JSON.parse(await post("read", "{}")).clock;
  const start = await clock();
  await ui.link("v").click();
  await until(async () => (await ui.rows()).length, members.length);
  const rows = await ui.rows();
  assert.deepEqual(rows[2], ["big", "integer", "-9223372036854775807"]);
  for (const [key] of rows) {
    await ui.button(`Edit ${key}`).click();
    await ui.submit("Save");
  }
  assert.equal(await clock(), start + members.length);
  assert.equal(await stored('{"v": 1}'), before);
});

test("keys and values of each type are added, and deleted", async (t) => {
  const { ui, stored } = await explore(t);
  await ui.add("=9007199254740993", "Integer", "9007199254740993");
  await ui.add("=2024-05-01T12:00:00.000000001Z", "Float", "3");
  await ui.add('=["a", 1]', "Branch", '{"x": 1.0}');
  await ui.add('"a/b"', "Bytes", "AP8=");
  await ui.showsKeys(["=9007199254740993", "=2024-05-01T12:00:00.000000001Z", '"a/b"', '=["a", 1]']);
  const time = `${encodeKey(new Date("2024-05-01T12:00:00Z")).slice(0, -1)}1`;
  const row = (key: string, rest: string) => `{"$key":${JSON.stringify(key)},${rest}}`;
  const rows = [row(encodeKey(2n ** 53n + 1n), '"$value":9007199254740993'), row(time, '"$value":3.0')];
  assert.equal(
    await stored("[{}, 1]"),
    `[${rows},${row("a/b", '"$bytes":"AP8="')},${row(encodeKey(["a", 1]), '"x":1.0')}]`,
  );

  await ui.button('Delete "a/b"').click();
  await ui.submit("Delete");
  await ui.link('=["a", 1]').click();
  await ui.shows(["x", "float", "1.0"]);
  await ui.button("Delete this node").click();
  await ui.sees("Everything under it is deleted too");
  await ui.submit("Delete");
  assert.equal(await stored("[{}, 1]"), `[${rows}]`);
});

test("a refused edit says why, keeps what was typed, and overwrites nothing", async (t) => {
  const { server, ui, stored } = await explore(t, '{"n": 1}');
  await ui.button("Add key").click();
  for (const [key, type, value, message] of [
    ["n", "Integer", "2", "/n exists already"],
    ["m", "Integer", "9223372036854775808", "does not fit a 64-bit integer"],
    ["m", "Bytes", "***", "standard base64"],
    ["m", "JSON", '1}, "n": {"$value": 2', "after JSON"],
    ["$m", "Boolean", "true", "belong to the server"],
  ] as const) {
    await ui.fillIn(key, type, value);
    await ui.button("Add").click();
    await ui.page.getByRole("alert").getByText(message).waitFor();
    assert.equal(await ui.field("Value").inputValue(), value);
  }
  await ui.submit("Cancel");

  await ui.button("Edit n").click();
  await ui.field("Value").fill("2");
  await server.write({ n: 7 });
  await ui.button("Save").click();
  await ui.sees("It is now 7");
  assert.equal(await stored("[{}, 1]"), '[{"$key":"n","$value":7}]');
  await ui.submit("Overwrite");
  await ui.shows(["n", "integer", "2"]);
});

test("history shows the tree at each commit, read-only", async (t) => {
  const { server, ui } = await explore(t, '{"n": 1}');
  const second = await server.write({ n: 2, many: JSON.parse(numbered(300)) });
  await server.write({ n: 3, many: null });
  await ui.shows(["n", "integer", "3"]);
  await ui.field("Clock in history").fill("100");
  await ui.shows(["n", "integer", "1"]);
  await ui.sees("as of clock 2");
  assert.equal(await ui.page.getByRole("button", { name: /^(Add|Edit|Delete)/ }).count(), 0);
  await ui.button("Next commit").click();
  await ui.showsKeys(["many", "n"]);
  assert.equal(await ui.field("Clock").inputValue(), `${second}`);
  await ui.link("many").click();
  await ui.showsKeys(keys(0, 50));
  await ui.button("Previous commit").click();
  await ui.sees("There was nothing at this path then");
  await ui.link("root").click();
  await ui.field("Clock").fill("0");
  await ui.press("Enter");
  await ui.sees("This branch was empty");
  await ui.button("Back to now").click();
  await server.write({ n: 4 });
  await ui.shows(["n", "integer", "4"]);
});

test("the tree is browsed and edited from the keyboard", async (t) => {
  const { ui, page, stored } = await explore(t, `{"a": 1, "b": {"x": "old", "y": 2}, "c": ${numbered(60)}}`);
  await until(ui.focused, "a");
  await ui.press("ArrowDown", "Enter");
  await until(ui.focused, "x");
  await ui.press("e");
  await ui.field("Value").waitFor();
  await ui.press("Control+a", "n", "e", "w", "Control+Enter");
  await ui.shows(["x", "string", '"new"'], ["y", "integer", "2"]);
  await until(ui.focused, "x");
  await ui.press("Delete");
  await until(ui.focused, "Cancel");
  await ui.press("Tab", "Enter");
  await until(ui.focused, "y");
  await ui.press("n");
  await ui.field("Key").waitFor();
  await ui.press("z", "Tab", "Tab", "1", "Control+Enter");
  await until(ui.focused, "z");
  assert.equal(await stored('{"b": 1}'), '{"b":{"y":2,"z":"1"}}');

  await ui.press("ArrowLeft");
  await until(ui.focused, "b");
  await ui.press("End", "ArrowRight");
  await ui.showsKeys(keys(0, 50));
  await ui.press("]");
  await ui.showsKeys(keys(50, 60));
  await ui.press("?");
  await page.getByRole("dialog", { name: "Keyboard shortcuts" }).waitFor();
  await ui.press("Escape", "3");
  await ui.field("Request").waitFor();
  await ui.press("Escape", "4");
  await ui.region("Subscriptions").waitFor();
});

test("an index is named as one, and offers no edits", async (t) => {
  const config = "indexes: {byName: {source: users, by: name}}";
  const { ui, page } = await explore(t, '{"users": {"1": {"name": "a", "byName": 1}}}', { config });
  await until(async () => (await ui.rows()).map(([key, type]) => `${key} ${type}`), ["byName index", "users branch"]);
  const edits = () =>
    page
      .getByRole("button", { name: /^(Add|Edit|Delete) / })
      .evaluateAll((buttons) => buttons.map((button) => button.ariaLabel ?? button.textContent?.trim()));
  assert.deepEqual(await edits(), ["Add key", "Delete users"]);
  await ui.link("byName").focus();
  await ui.press("Delete", "ArrowRight");
  await ui.sees("index, read-only");
  await ui.showsKeys(['=["a", "1"]']);
  assert.deepEqual(await edits(), []);
  await ui.goTo("/users/1");
  await ui.button("Delete byName").waitFor();
});
