import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

const TIMEOUT = 30_000;

/** Polls `read` until it returns what is wanted. After the timeout, the failure shows its last value. */
export async function until(read: () => unknown, wanted: unknown = true): Promise<void> {
  const deadline = Date.now() + TIMEOUT;
  while (true) {
    try {
      return assert.deepEqual(await read(), wanted);
    } catch (failure) {
      if (Date.now() > deadline) throw failure;
    }
    await setTimeout(5);
  }
}
