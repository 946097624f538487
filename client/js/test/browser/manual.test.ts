import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { setUp } from "../harness/browser.js";
import { until } from "../harness/until.js";

test("the manual's one-file page is a live application, on another origin than its server", async (t) => {
  const example = /^```html\n(.*?)^```/ms.exec(readFileSync("../../docs/js-client.md", "utf8"))?.[1];
  assert.ok(example);
  const config =
    "auth: {secret: only-for-tests-and-at-least-32-bytes}\norigins: ['*']\nrules: {/: {read: 'true', write: 'true'}}";
  const { server, relay, profile } = await setUp(t, { config });
  relay.pages.set("/example.html", example.replace("http://127.0.0.1:7420", server.url));
  // With the relay down, the page works only if it connects to where its script came from.
  relay.down();
  const pages = [await profile.newPage(), await profile.newPage()];
  for (const page of pages) {
    await page.goto(`${relay.url}/example.html`);
    await page.getByRole("button", { name: "clicks" }).click();
  }
  for (const page of pages) await until(() => page.getByRole("button").textContent(), "2 clicks");
});
