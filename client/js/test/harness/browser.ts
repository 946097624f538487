import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, type TestContext } from "node:test";
import { type Browser, type BrowserContext, chromium, type Page } from "playwright-core";
import type * as Winnow from "../../src/index.js";
import { Relay } from "./relay.js";
import { defer, Server, type ServerOptions } from "./server.js";
import { until } from "./until.js";

/** What a tab's scripts can use. */
declare global {
  var winnow: typeof Winnow;
  var db: Winnow.Client;
  var refusals: { code: string; write: unknown }[];
  var results: Winnow.Result<unknown>[][];
}

/** A name for loopback that browsers do not trust, so its pages have no navigator.locks. */
export const INSECURE_HOST = "insecure.test";

let launched: Promise<Browser> | undefined;
after(async () => (await launched)?.close());

function launch(): Promise<Browser> {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "these tests need chromium on PATH, or a browser's path in CHROMIUM");
  const hosts = `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`;
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", hosts] });
}

/** Returns a browser profile, whose tabs share storage. An error that a page does not catch fails the test. */
export async function newProfile(t: TestContext): Promise<BrowserContext> {
  // On a busy machine, Chromium can crash as it starts.
  launched ??= launch().catch(launch);
  const profile = await (await launched).newContext();
  const errors: Error[] = [];
  profile.on("weberror", (event) => errors.push(event.error()));
  t.after(() => assert.deepEqual(errors, []));
  defer(t, () => profile.close());
  return profile;
}

type TabOptions = Pick<Winnow.Options, "url" | "online" | "persist"> & { token?: string };

/** A page that has loaded /winnow.js and connected as `db`, by default with no address given. */
export class Tab {
  readonly page: Page;

  static async open(profile: BrowserContext, origin: string, options?: TabOptions): Promise<Tab> {
    const tab = new Tab(await profile.newPage());
    await tab.page.goto(`${origin}/blank.html`);
    await tab.connect(options);
    return tab;
  }

  private constructor(page: Page) {
    this.page = page;
  }

  async connect(options: TabOptions = {}): Promise<void> {
    await this.page.evaluate(
      async ([script, options]) => {
        globalThis.winnow = await import(script);
        globalThis.refusals = [];
        globalThis.results = [];
        globalThis.db = winnow.connect({ ...options, onRefusal: ({ code }, write) => refusals.push({ code, write }) });
      },
      ["/winnow.js", options] as const,
    );
  }

  /** Returns the clock of each stored cache, once the transactions that have begun are over. */
  storedClocks(): Promise<unknown[]> {
    return this.page.evaluate(async () => {
      const resultOf = <T>(request: IDBRequest<T>) =>
        new Promise<T>((resolve) => request.addEventListener("success", () => resolve(request.result)));
      const clocks: unknown[] = [];
      for (const { name = "" } of await indexedDB.databases()) {
        const database = await resultOf(indexedDB.open(name));
        clocks.push((await resultOf(database.transaction("cache").objectStore("cache").get(0)))?.clock);
        database.close();
      }
      return clocks;
    });
  }

  /** Hides the page first, since a browser may drop what a page stores while it is being unloaded. */
  async reload(options?: TabOptions): Promise<void> {
    await this.page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
    await this.storedClocks();
    await this.page.reload();
    await this.connect(options);
  }

  /** Ends the page's process, which gives its scripts no warning. */
  async crash(): Promise<void> {
    const crashed = this.page.waitForEvent("crash");
    await this.page.goto("chrome://crash").catch(() => {});
    await crashed;
    await this.page.close();
  }

  state(): Promise<Omit<Winnow.State, "error" | "storageError"> & { error?: string; storageError?: string }> {
    return this.page.evaluate(() => {
      const { error, storageError } = db.state;
      return { ...db.state, error: error?.message, storageError: storageError?.message };
    });
  }

  /** Writes, and waits for the answer. */
  write(write: object): Promise<number> {
    return this.page.evaluate((write) => db.write(write), write);
  }

  /** Waits only until the write is in storage or has its answer. */
  async queue(write: object): Promise<void> {
    await this.page.evaluate((write) => void db.write(write), write);
    await until(async () => (await this.state()).unsaved, 0);
  }

  async subscribe(query: object) {
    const index = await this.page.evaluate((query) => {
      const own: Winnow.Result<unknown>[] = [];
      db.subscribe(query as Winnow.Query, (result) => own.push(result));
      results.push(own);
      return results.length - 1;
    }, query);
    const all = () => this.page.evaluate((i) => results[i] ?? [], index);
    /** Waits for a result, which is current unless `status` says otherwise. */
    const shows = (data: unknown, status: { stale?: boolean; pending?: boolean } = {}) =>
      until(async () => ({ ...(await all()).at(-1), clock: 0 }), {
        data,
        clock: 0,
        stale: false,
        pending: false,
        ...status,
      });
    return { all, shows };
  }
}

/** Starts a server behind a relay, and a browser profile in which `open` opens tabs. */
export async function setUp(t: TestContext, options?: ServerOptions, host = "127.0.0.1") {
  const server = await Server.start(t, options);
  const relay = await Relay.start(t, server);
  const profile = await newProfile(t);
  return { server, relay, profile, open: (tab?: TabOptions) => Tab.open(profile, `http://${host}:${relay.port}`, tab) };
}
