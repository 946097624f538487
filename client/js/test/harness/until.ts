import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

const PATIENCE = 30_000;

/** Waits until `look` gives what is wanted. If it never does, the failure shows what it gave last. */
export async function until(look: () => unknown, wanted: unknown = true): Promise<void> {
  for (const deadline = Date.now() + PATIENCE; ; await setTimeout(5)) {
    try {
      return assert.deepEqual(await look(), wanted);
    } catch (failure) {
      if (Date.now() > deadline) throw failure;
    }
  }
}
