import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { defer } from "../harness/server.js";
import { until } from "../harness/until.js";
import type { Device, Seen } from "./device.js";
import { built } from "./versions.js";

/** A line that cmd/internal/compatclient prints. */
interface Report extends Pick<Seen, "result" | "unanswered"> {
  change?: string;
  reset?: boolean;
  refusal?: string;
  queued?: true;
}

/** A Go client's file. */
export const goDevice: Device = async (t, { relay, query, token = "" }) => {
  const folder = await mkdtemp(join(tmpdir(), "winnow-"));
  defer(t, () => rm(folder, { recursive: true }));

  return async (version) => {
    const operands = [relay.url, join(folder, "client.db"), token, JSON.stringify(query)];
    const child = spawn(built(version, "compatclient"), operands, { stdio: ["pipe", "pipe", "inherit"] });
    const closed = once(child, "close");
    defer(t, async () => {
      const wasRunning = child.kill("SIGKILL");
      if (wasRunning) await closed;
    });
    const reports: Report[] = [];
    createInterface(child.stdout).on("line", (line) => reports.push(JSON.parse(line)));
    const all = <K extends keyof Report>(name: K) =>
      reports.map((report) => report[name]).filter((value) => value !== undefined);

    return {
      seen: async () => ({
        result: all("result").at(-1),
        unanswered: all("unanswered").at(-1),
        refusals: all("refusal"),
        reset: all("reset").includes(true),
        // A client that opens offline takes its first change from the file.
        received: all("change").slice(1).join("\n"),
      }),
      async queue(write) {
        const before = all("queued").length;
        child.stdin.write(`${JSON.stringify(write)}\n`);
        await until(() => all("queued").length, before + 1);
      },
      async close() {
        child.stdin.end();
        assert.deepEqual(await closed, [0, null]);
      },
    };
  };
};
