import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { type TestContext, test } from "node:test";
import type { BrowserContext, Page } from "playwright-core";
import { newProfile, setUp } from "../harness/browser.js";
import { inlineScript } from "../harness/bundle.js";
import { connectClient } from "../harness/client.js";
import { startDemo } from "../harness/demo.js";
import { Server } from "../harness/server.js";
import { until } from "../harness/until.js";

const example = (name: string) => readFileSync(`../../examples/${name}`, "utf8");

async function visit(profile: BrowserContext, url: string): Promise<Page> {
  const page = await profile.newPage();
  await page.goto(url);
  return page;
}

async function enter(page: Page, name: string, text: string): Promise<void> {
  await page.getByRole("textbox", { name }).fill(text);
  await page.keyboard.press("Enter");
}

const lane = (page: Page, name: string) => page.getByRole("region", { name });
const card = (page: Page, n: number) => page.locator(`[data-id="${`${n}`.padStart(8, "0")}"]:visible`);
const idsIn = (page: Page, name: string) =>
  lane(page, name)
    .locator(".card")
    .evaluateAll((cards) => cards.map((card) => card.getAttribute("data-id")));
const titlesIn = (page: Page, name: string) => lane(page, name).locator(".title").allTextContents();

async function openBoard(t: TestContext, pace?: string) {
  const demo = await startDemo(t, pace);
  const profile = await newProfile(t);
  const page = await visit(profile, demo.board);
  await card(page, 420).waitFor();
  return { page, second: () => visit(profile, demo.board), db: connectClient(t, { url: demo.root }).db };
}

test("the batch job's issues arrive on the board and move across it", async (t) => {
  const { page } = await openBoard(t, "200ms");
  await until(async () => (await idsIn(page, "Done")).some((id) => Number(id) > 420));
});

test("edits on the board show in a second window, as text", async (t) => {
  const { page, second, db } = await openBoard(t);
  const other = await second();
  await card(page, 420).getByTitle("Rename").click();
  await enter(page, "Title", "<b>Bold</b> & co");
  await card(page, 420).getByLabel("Assignee").selectOption("wren");
  await card(page, 420).dragTo(lane(page, "Done"), { sourcePosition: { x: 5, y: 5 } });
  await until(async () => (await titlesIn(other, "Done"))[0], "<b>Bold</b> & co");
  assert.ok(!(await idsIn(other, "To do")).includes("00000420"));
  await db.write(["teams", "wren", "name"], "Team Zebra Finch");
  await until(() => card(other, 420).locator(".avatar").textContent(), "Z");
});

test("the explorer opens beside the board, which outlasts a value of any type in any field", async (t) => {
  const { page, db } = await openBoard(t);
  const [explorer] = await Promise.all([
    page.waitForEvent("popup"),
    page.getByRole("link", { name: "Explorer" }).click(),
  ]);
  await explorer.getByRole("link", { name: "issues", exact: true }).waitFor();
  const values = [7, 2n ** 60n, true, [{}], { a: 1 }, { $value: null }, { $link: ["teams"] }, new Uint8Array(1), null];
  for (const [i, value] of values.entries()) {
    await db.write({
      teams: { wren: { $replace: { name: value, hue: value } } },
      issues: {
        "00000420": { $replace: { status: "todo", moved: Date.now(), title: value, label: value, votes: value } },
        "00000419": { $replace: { status: "todo", moved: value, assignee: value } },
        "00000418": { title: `Round ${i}`, assignee: { $link: ["teams", "wren"] } },
      },
    });
    await card(page, 418).getByText(`Round ${i}`).waitFor();
  }
});

test("a title that is being typed outlasts its card's move", async (t) => {
  const { page, db } = await openBoard(t);
  await card(page, 420).getByTitle("Rename").click();
  await page.keyboard.type("Half");
  await db.write(["issues", "00000420"], { status: "done", moved: Date.now() });
  await lane(page, "Done").getByRole("textbox").waitFor();
  await page.keyboard.type(" and half\n");
  await until(async () => (await titlesIn(page, "Done"))[0], "Half and half");
});

test("offline edits show at once, survive a reload, and are applied once", async (t) => {
  const { page, second, db } = await openBoard(t);
  const other = await second();
  const votes = async () => (await db.read({ votes: { $alias: ["issues", "00000420", "votes"] } })).data.votes;
  const before = Number(await votes());
  await page.getByRole("switch").check();
  await card(page, 420).getByRole("button", { name: "Vote" }).click();
  await card(page, 420).getByLabel("Status").selectOption("doing");
  await enter(page, "New issue", "Written on a train");
  const showsEdits = async (page: Page) => {
    await until(async () => (await titlesIn(page, "To do"))[0], "Written on a train");
    await until(async () => (await idsIn(page, "In progress"))[0], "00000420");
    assert.equal(await card(page, 420).getByRole("button", { name: "Vote" }).textContent(), `${before + 1}`);
  };
  const waiting = () => until(() => page.getByRole("status").textContent(), "Offline · 3 edits kept on this device");
  await showsEdits(page);
  await waiting();
  await page.reload();
  await waiting();
  await showsEdits(page);
  assert.equal(await votes(), before);

  await page.getByRole("switch").uncheck();
  await until(votes, before + 1);
  await showsEdits(other);
  await showsEdits(page);
});

test("scrolling a column, or a search, reaches each of its issues once", async (t) => {
  const { page, db } = await openBoard(t);
  const { issues } = (await db.read({ issues: [{}, { title: 1, status: 1 }] })).data;
  async function scrollsThrough(name: string, wanted: typeof issues) {
    await until(async () => (await idsIn(page, name)).length > 0);
    assert.ok((await idsIn(page, name)).length < wanted.length);
    await until(async () => {
      await lane(page, name).locator(".end").scrollIntoViewIfNeeded();
      return idsIn(page, name);
    }, wanted.map(({ $key }) => $key).reverse());
  }
  await scrollsThrough(
    "Done",
    issues.filter(({ status }) => status === "done"),
  );
  await page.getByRole("searchbox").fill("in th");
  await scrollsThrough(
    "Results",
    issues.filter(({ title }) => / in /.test(`${title}`)),
  );
  await page.getByRole("searchbox").fill('"no such');
  await page.getByText("No issue matches.").waitFor();
});

async function sharesNotes(profile: BrowserContext, url: string) {
  const pages = [await visit(profile, url), await visit(profile, url)];
  for (const [i, page] of pages.entries()) {
    await enter(page, "Note", `<i>${i}</i>`);
    for (const each of pages) await until(() => each.getByRole("listitem").first().textContent(), `<i>${i}</i>`);
  }
}

test("the one-file example works where the demo serves it", async (t) => {
  const { oneFile } = await startDemo(t);
  await sharesNotes(await newProfile(t), oneFile);
});

test("the one-file example works on another origin, by the steps in its comment", async (t) => {
  const { relay, profile } = await setUp(t);
  const html = example("one-file.html");
  const origins = /origins: .*/.exec(html)?.[0].replace("http://localhost:8000", relay.url);
  const server = await Server.start(t, { config: origins });
  relay.pages.set("/notes.html", html.replace('from "/winnow.js"', `from "${server.url}/winnow.js"`));
  relay.down();
  await sharesNotes(profile, `${relay.url}/notes.html`);
});

test("the React example adds, pages, ticks and deletes tasks in two windows", async (t) => {
  const { relay, profile } = await setUp(t);
  const script = await inlineScript("../../examples/react/src/main.tsx");
  relay.pages.set(
    "/",
    example("react/index.html").replace(/<script.*<\/script>/, () => script),
  );
  const page = await visit(profile, relay.url);
  const other = await visit(profile, relay.url);
  for (let n = 1; n <= 12; n++) {
    await enter(page, "Task", `Task ${n}.`);
    await until(() => page.getByRole("status").textContent(), `All saved. ${n} added so far.`);
  }
  await until(() => other.getByRole("listitem").count(), 10);
  await other.getByRole("button", { name: "Show older" }).click();
  await other.getByRole("button", { name: "Delete Task 1." }).click();
  await other.getByRole("checkbox", { name: "Task 12." }).check();
  await until(() => other.getByRole("listitem").count(), 11);
  await until(() => page.getByRole("checkbox", { name: "Task 12." }).isChecked());
});
