import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import type { TestContext } from "node:test";
import { readLines } from "./lines.js";
import { BINARY, defer } from "./server.js";

/** Runs `winnow demo` for as long as a test, and returns the addresses that it prints. */
export async function startDemo(t: TestContext, pace = "0") {
  const flags = ["--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0", "--pace", pace];
  const child = spawn(BINARY, ["demo", ...flags], { stdio: ["ignore", "pipe", "inherit"] });
  defer(t, async () => {
    const wasRunning = child.kill("SIGINT");
    if (wasRunning) await once(child, "exit");
  });
  const urls = (await readLines(child.stdout, 3)).map((line) => line.split(" ").at(-1));
  assert.equal(urls.length, 3, "the demo did not start");
  const [board, oneFile, root] = urls as [string, string, string];
  return { board, oneFile, root };
}
