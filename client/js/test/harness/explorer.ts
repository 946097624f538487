import assert from "node:assert/strict";
import type { TestContext } from "node:test";
import type { Page } from "playwright-core";
import { setUp } from "./browser.js";
import type { ServerOptions } from "./server.js";
import { until } from "./until.js";

/** A page that shows the explorer. Its elements are found by their visible names. */
export class Explorer {
  readonly page: Page;

  constructor(page: Page) {
    this.page = page;
  }

  button = (name: string) => this.page.getByRole("button", { name, exact: true });
  link = (name: string) => this.page.getByRole("link", { name, exact: true });
  field = (label: string) => this.page.getByLabel(label, { exact: true });
  region = (name: string) => this.page.getByRole("region", { name, exact: true });
  sees = (text: string | RegExp) => this.page.getByText(text).first().waitFor();
  focused = () => this.page.evaluate(() => document.activeElement?.textContent);

  /** The key, the type and the value of each row. */
  rows(): Promise<string[][]> {
    return this.page
      .locator(".rows tbody tr")
      .evaluateAll((rows) => rows.map((row) => [...row.children].slice(0, 3).map((cell) => cell.textContent ?? "")));
  }

  shows = (...rows: string[][]) => until(() => this.rows(), rows);
  showsKeys = (keys: string[]) => until(async () => (await this.rows()).map(([key]) => key), keys);

  async press(...keys: string[]): Promise<void> {
    for (const key of keys) await this.page.keyboard.press(key);
  }

  async goTo(path: string): Promise<void> {
    await this.button("Go to a path").click();
    await this.field("Path").and(this.page.locator("input")).fill(path);
    await this.submit("Go");
  }

  /** Presses a dialog's button, which must close it. */
  async submit(name: string): Promise<void> {
    await this.page.getByRole("dialog").getByRole("button", { name, exact: true }).click();
    await this.page.getByRole("dialog").waitFor({ state: "detached" });
  }

  async fillIn(key: string, type: string, value?: string): Promise<void> {
    await this.field("Key").fill(key);
    await this.field("Type").selectOption({ label: type });
    if (value !== undefined) await this.field("Value").fill(value);
  }

  async add(key: string, type: string, value?: string): Promise<void> {
    await this.button("Add key").click();
    await this.fillIn(key, type, value);
    await this.submit("Add");
  }
}

/** Starts a server, writes JSON text to it, and opens its explorer. Breaking the page's policy fails the test. */
export async function explore(t: TestContext, data?: string, options?: ServerOptions) {
  const { server, relay, profile } = await setUp(t, options);
  /** Sends and returns JSON as text, so that numbers keep their form. */
  const post = async (route: string, body: string) => {
    const response = await fetch(`${server.url}/v1/${route}`, { method: "POST", body });
    const text = await response.text();
    assert.ok(response.ok, text);
    return text;
  };
  if (data) await post("write", data);
  const page = await profile.newPage();
  const violations: string[] = [];
  page.on("console", (line) => {
    if (/Content.Security.Policy|Trusted/.test(line.text())) violations.push(line.text());
  });
  t.after(() => assert.deepEqual(violations, []));
  await page.goto(relay.url);
  const stored = async (query: string) => (await post("read", query)).replace(/^{"data":|,"clock":\d+}\n$/g, "");
  return { server, relay, page, post, stored, violations, ui: new Explorer(page) };
}
