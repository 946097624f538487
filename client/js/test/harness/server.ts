import assert from "node:assert/strict";
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { TestContext } from "node:test";
import { promisify } from "node:util";
import { parse, stringify } from "../../src/json.js";
import { readLines } from "./lines.js";

/** Built by scripts/test.js. */
export const BINARY = resolve(".build/winnow");

export interface ServerOptions {
  /** The text of a configuration file. If it has `auth`, the harness's own requests are an admin's. */
  config?: string;
  flags?: string[];
}

const cleanups = new WeakMap<TestContext, (() => unknown)[]>();

/** Like `t.after`, but in reverse order, so that a server outlives its clients. */
export function defer(t: TestContext, cleanup: () => unknown): void {
  if (!cleanups.has(t)) {
    t.after(async () => {
      for (const run of cleanups.get(t) ?? []) await run();
    });
  }
  cleanups.set(t, [cleanup, ...(cleanups.get(t) ?? [])]);
}

/** A real server in a process of its own, which lasts as long as a test. Its ports change when it restarts. */
export class Server {
  port = 0;
  #textPort = 0;
  #folder: string;
  #flags: string[];
  #process?: ChildProcess;
  #admin?: string;

  static async start(t: TestContext, { config = "{}", flags = [] }: ServerOptions = {}): Promise<Server> {
    const server = new Server(await mkdtemp(join(tmpdir(), "winnow-")), flags);
    defer(t, async () => {
      await server.kill();
      await rm(server.#folder, { recursive: true });
    });
    await writeFile(join(server.#folder, "winnow.yaml"), config);
    if (/^auth:/m.test(config)) server.#admin = await server.token("harness", "--admin");
    await server.restart();
    return server;
  }

  private constructor(folder: string, flags: string[]) {
    this.#folder = folder;
    this.#flags = flags;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  async kill(): Promise<void> {
    if (!this.#process) return;
    const wasRunning = this.#process.kill("SIGKILL");
    if (wasRunning) await once(this.#process, "exit");
  }

  async restart(): Promise<void> {
    await this.kill();
    const listen = ["--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0"];
    const child = spawn(
      BINARY,
      ["serve", "--config", "winnow.yaml", "--log-level", "error", ...listen, ...this.#flags],
      {
        cwd: this.#folder,
        stdio: ["ignore", "pipe", "inherit"],
      },
    );
    this.#process = child;
    const ports = (await readLines(child.stdout, 2)).map((line) => Number(line.split(":").at(-1)));
    assert.equal(ports.length, 2, "the server did not start");
    [this.port, this.#textPort] = ports as [number, number];
  }

  /** Takes a backup, and returns the function that restarts the server from it. */
  async backup(): Promise<() => Promise<void>> {
    await this.#run("backup", "backup", "--server", this.url);
    return async () => {
      await this.kill();
      await rm(join(this.#folder, "winnow-data"), { recursive: true });
      await rename(join(this.#folder, "backup"), join(this.#folder, "winnow-data"));
      await this.restart();
    };
  }

  /** Mints a token, with the flags of `winnow token`. */
  token(user: string, ...flags: string[]): Promise<string> {
    return this.#run("token", user, "--config", "winnow.yaml", ...flags);
  }

  /** Reads over HTTP, now or at a past clock. */
  async read(query: unknown, asof?: number): Promise<unknown> {
    return (await this.#post(asof === undefined ? "read" : `read?asof=${asof}`, query)).data;
  }

  /** Writes over HTTP, and returns the clock. */
  async write(write: unknown): Promise<number> {
    return (await this.#post("write", write)).clock;
  }

  /** Sends one request of the text protocol, which must succeed. */
  async text(request: string): Promise<string> {
    const socket = connect(this.#textPort, "127.0.0.1");
    const requests = this.#admin ? [`auth ("${this.#admin}")`, request] : [request];
    socket.write(`${requests.join("\n")}\n`);
    const replies = await readLines(socket, requests.length);
    socket.destroy();
    assert.match(replies.at(-1) ?? "", /^ok/);
    return replies.at(-1) as string;
  }

  async #post(route: string, body: unknown): Promise<{ data: unknown; clock: number }> {
    const headers = this.#admin ? { Authorization: `Bearer ${this.#admin}` } : undefined;
    const response = await fetch(`${this.url}/v1/${route}`, { method: "POST", headers, body: stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, text);
    return parse(text) as { data: unknown; clock: number };
  }

  async #run(...command: string[]): Promise<string> {
    const env = { ...process.env, WINNOW_TOKEN: this.#admin ?? "" };
    return (await promisify(execFile)(BINARY, command, { cwd: this.#folder, env })).stdout.trim();
  }
}
