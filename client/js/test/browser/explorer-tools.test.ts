import assert from "node:assert/strict";
import { test } from "node:test";
import { connectClient } from "../harness/client.js";
import { explore } from "../harness/explorer.js";
import { until } from "../harness/until.js";

const AUTH = "auth: {secret: only-for-tests-and-at-least-32-bytes}";

test("a query shows its result and its frames as they come, and its past", async (t) => {
  const { ui, post } = await explore(t, '{"a": {"b": {"n": 1, "other": 0}}}');
  await ui.link("Query").click();
  await ui.field("Query").fill('{"n": 1,\n"m" 1}');
  await ui.press("Control+Enter");
  await ui.region("Result").getByRole("alert").getByText("line 2").waitFor();

  await ui.field("Query").fill('{n: {$alias: ["a", "b", "n"]}}');
  await ui.button("Run").click();
  await until(() => ui.field("Query").inputValue(), '{"n": {"$alias": ["a", "b", "n"]}}');
  const result = () => ui.region("Result").locator("pre").allTextContents();
  const frames = async () =>
    (await ui.region("Frames").locator("pre").allTextContents()).map((text) => text.replace(/.*"id":\d+,/, ""));
  const first = '"result":[[],"a",[[],"b",[[],"n",1]]]}]}';
  await until(frames, [first]);
  await post("write", '{"a": {"b": {"other": 1}}}');
  await post("write", '{"a": {"b": {"n": 1.0}}}');
  await until(frames, ['"change":[[],"a",[[],"b",[[],"n",1.0]]]}]}', first]);
  await until(result, ['{\n  "n": 1.0\n}']);
  await ui.button("Previous commit").click();
  await until(result, ['{\n  "n": 1\n}']);
  await ui.button("Stop").click();
  await ui.sees("Run a query");
});

test("the console speaks the text protocol", async (t) => {
  const { ui, page, server } = await explore(t, JSON.stringify({ long: "x".repeat(300_000) }));
  const send = async (request: string) => {
    await until(() => ui.button("Send").getAttribute("aria-disabled"), "false");
    await ui.field("Request").fill(request);
    await ui.press("Enter");
  };
  const replies = () => page.locator("article").last().locator(".reply").allTextContents();
  await ui.link("Console").click();
  await send('write (path=("a") value="é" result=())\nread (path=("a")\nresult=value)');
  await until(async () => (await replies())[1], 'ok "é"');
  assert.deepEqual(await server.read({ a: 1 }), { a: "é" });
  await send("read (name=a)");
  await ui.sees('error SYNTAX "on line 1, column 12');
  await ui.press("ArrowUp");
  await until(() => ui.field("Request").inputValue(), "read (name=a)");

  await send('read (path=("long") result=value)');
  await ui.sees("the reply is cut off");
  await send('read dateline="" (name="a" result=())');
  await ui.sees("ok dateline=");
  const future = /"(\w+)\w{4}"/.exec((await replies()).join())?.[1];
  await send(`read (path=("a") result=value)\nread dateline="${future}ffff" (name="a")`);
  await until(replies, ['ok "é"']);
  await ui.button("Stop").click();
  await ui.sees("stopped; requests without a reply");
});

test("connections and subscriptions come and go", async (t) => {
  const { ui, server } = await explore(t);
  await ui.link("Connections").click();
  await ui.sees("Nobody is watching");
  const clients = [connectClient(t, { url: server.url }), connectClient(t, { url: server.url })];
  for (const { follow } of clients) await follow({ posts: { title: 1 } });
  await ui.sees("3 open");
  await until(() => ui.region("Subscriptions").getByRole("cell").allTextContents(), ["2", "posts{title}"]);
  await ui.region("Connections").getByText("1 watch").first().click();
  await ui.region("Connections").getByText("posts{title}").first().waitFor();
  for (const { db } of clients) await db.close();
  await ui.sees("1 open");
});

test("only an admin gets in, until signing out or the token's end", async (t) => {
  const { ui, page, server } = await explore(t, undefined, { config: AUTH });
  await server.write({ secret: 1 });
  const signIn = async (token: string) => {
    await ui.field("An admin's token").fill(token);
    await ui.press("Enter");
  };
  await signIn("“pasted”");
  await ui.sees("one word of ASCII");
  await signIn("nonsense");
  await ui.sees("not a JSON Web Token");
  await signIn(await server.token("ann"));
  await ui.sees("the explorer is for admins");
  await signIn(` Bearer ${await server.token("root", "--admin")} `);
  await ui.showsKeys(["secret"]);
  await page.reload();
  await ui.add("more", "Null");
  await ui.showsKeys(["more", "secret"]);
  assert.deepEqual(await page.evaluate(() => indexedDB.databases()), []);
  await ui.button("Sign out").click();
  await page.reload();

  await signIn(await server.token("root", "--admin", "--lifetime", "5s"));
  await ui.sees("expired");
  await ui.shows();
});

test("a server that has no admins says so", async (t) => {
  const { ui } = await explore(t, undefined, { config: "rules: {/: {read: 'true'}}" });
  await ui.sees("has no admins");
});

test("stored markup stays text in each view, and the page's policy forbids making it more", async (t) => {
  const markup = "<b id=made>bold</b>";
  const { ui, page, server, violations } = await explore(t, JSON.stringify({ [markup]: { [markup]: markup } }));
  await connectClient(t, { url: server.url }).follow({ [markup]: 1 });
  const staysText = async (within: string) => {
    await page.locator(within).getByText(markup).first().waitFor();
    assert.equal(await page.locator("#made").count(), 0);
  };
  await staysText(".rows");
  await ui.link(`"${markup}"`).click();
  await staysText(".crumbs");
  await ui.link("Query").click();
  await ui.button("Run").click();
  await staysText(".result");
  await staysText(".frames");
  await ui.link("Console").click();
  await ui.field("Request").fill("read (result=((name value)))");
  await ui.press("Enter");
  await staysText(".reply");
  await ui.link("Connections").click();
  await staysText("[aria-label=Subscriptions]");

  assert.deepEqual(violations, []);
  await assert.rejects(
    page.evaluate((markup) => document.body.insertAdjacentHTML("beforeend", markup), markup),
    /TrustedHTML/,
  );
  await until(() => violations.splice(0).length, 1);
});

test("a lost server is announced, and followed again when it is back", async (t) => {
  const { ui, page, server } = await explore(t, '{"n": 1}');
  await ui.sees("Connected");
  await ui.shows(["n", "integer", "1"]);
  await server.kill();
  await ui.sees("may be out of date");
  await server.restart();
  await server.write({ n: 2 });
  await ui.shows(["n", "integer", "2"]);
  await until(() => page.getByRole("alert").count(), 0);
  await page.goto(`${page.url()}#tree?path=/=x`);
  await ui.sees("the address is not understood");
});

test("it follows the system's theme until it is switched, and fits a phone", async (t) => {
  const { ui, page } = await explore(t, JSON.stringify({ ["k".repeat(300)]: "v".repeat(300) }));
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await ui.button("Switch between light and dark").click();
  await page.reload();
  await until(background, light);

  await page.setViewportSize({ width: 340, height: 640 });
  for (const [view, text] of Object.entries({ Query: "Run", Console: "Send", Connections: "1 open", Tree: "kkk" })) {
    await ui.link(view).click();
    await ui.sees(text);
    const widths = await page.locator("html, main").evaluateAll((all) => all.map(({ scrollWidth }) => scrollWidth));
    assert.deepEqual(widths, [340, 340], view);
  }
});
