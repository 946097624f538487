import type { KnownRange } from "../src/index.js";

/** A range of keys that are all in the same state in a cache. */
export interface Segment {
  /** An `older` segment was true at an earlier clock, and may have changed. */
  state: "current" | "older" | "unknown";
  from: string;
  /** The present keys. The other keys of the range are known to be absent, unless the segment is unknown. */
  keys: string[];
  /** The clock of the segment's oldest part. */
  clock: number;
}

/** Divides a branch's whole key space into segments. `now` is the clock of the client's last frame. */
export function segmentsOf(known: KnownRange[], now: number, isRoot: boolean): Segment[] {
  const segments: Segment[] = [];
  let reached: string | null = "";
  const addGapUpTo = (to: string | null) => {
    // The server's `$` keys are not rows of the root, so no window covers them, and they do not count as a gap.
    const reserved = isRoot && reached?.[0] === "$" && (to === "%" || to?.[0] === "$");
    if (reached !== null && reached !== to && !reserved) {
      segments.push({ state: "unknown", from: reached, keys: [], clock: 0 });
    }
  };
  for (const { from, to, present, clock } of known) {
    if (isRoot && present && from[0] === "$") continue;
    addGapUpTo(from);
    reached = to;
    const state = clock < now ? "older" : "current";
    let last = segments.at(-1);
    if (last?.state !== state) {
      last = { state, from, keys: [], clock };
      segments.push(last);
    }
    last.clock = Math.min(last.clock, clock);
    if (present) last.keys.push(from);
  }
  addGapUpTo(null);
  return segments;
}
