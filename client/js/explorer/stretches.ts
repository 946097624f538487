import type { KnownRange } from "../src/index.js";

/** Neighbouring keys about which a cache knows alike. */
export interface Stretch {
  /** What is `older` was true at an earlier clock, and may have changed. */
  state: "current" | "older" | "unknown";
  from: string;
  /** The keys in it that are present. All others are known to be absent, unless it is unknown. */
  keys: string[];
  /** That of its oldest part. */
  clock: number;
}

/** Divides all the keys that a branch could have. `now` is the clock of the client's last frame. */
export function stretchesOf(known: KnownRange[], now: number, isRoot: boolean): Stretch[] {
  const stretches: Stretch[] = [];
  let reached: string | null = "";
  const gap = (to: string | null) => {
    // The server's keys are no rows of the root, so no window tells of them.
    const reserved = isRoot && reached?.[0] === "$" && (to === "%" || to?.[0] === "$");
    if (reached !== null && reached !== to && !reserved) {
      stretches.push({ state: "unknown", from: reached, keys: [], clock: 0 });
    }
  };
  for (const { from, to, present, clock } of known) {
    if (isRoot && present && from[0] === "$") continue;
    gap(from);
    reached = to;
    const state = clock < now ? "older" : "current";
    let last = stretches.at(-1);
    if (last?.state !== state) {
      last = { state, from, keys: [], clock };
      stretches.push(last);
    }
    last.clock = Math.min(last.clock, clock);
    if (present) last.keys.push(from);
  }
  gap(null);
  return stretches;
}
