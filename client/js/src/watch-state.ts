// The states of a watch. Each arrow is labelled with the method of Subscription that makes the transition.
//
//            subscribe               request                 applyPart
//   ┌──────┐ ────────▶ ┌─────────┐ ──────────▶ ┌───────────┐ ────────▶ ┌──────┐ ──┐
//   │ idle │           │ waiting │             │ requested │           │ live │   │ applyPart
//   └──────┘           └─────────┘ ◀────────── └───────────┘           └──────┘ ◀─┘
//      ▲                 │     ▲    disconnect       │                   │  │
//      │                 │     └─────────────────────┼──── disconnect ───┘  │
//      │ release,        │ snapshot throws           │ applyPart fails,     │ applyPart fails
//      │ from any        ▼                           │ or snapshot throws   │
//      │ state         ┌────────┐                    │                      │
//      └────────────── │ failed │ ◀──────────────────┴──────────────────────┘
//                      └────────┘
//
// A snapshot throws if the client cannot build the result, as when it is too large. An idle or a live watch
// then records the error but keeps its state: an idle watch is unknown to the session, and a live watch's
// data may still serve other queries. Such a watch goes to `failed` where it would have gone to `waiting`.
// Only `release` clears an error.

import type { Graph } from "./graph.js";
import type { QueuedWrite } from "./queue.js";
import type { Answer } from "./replica.js";

/** The answer that a watch shows while it is not live. It comes from other watches, the cache or a lost connection. */
export interface Fallback extends Answer {
  /** The writes that have left the overlay since this answer was taken. The answer lacks their effects. */
  missedWrites: QueuedWrite[];
}

/** The watch has no listeners. Each snapshot takes a new fallback from the replica. */
interface Idle {
  kind: "idle";
  fallback?: Fallback;
  error?: Error;
}

/** The watch has listeners, but has not been sent on this connection. */
interface Waiting {
  kind: "waiting";
  fallback?: Fallback;
}

/** The watch has been sent, and has no answer yet. */
interface Requested {
  kind: "requested";
  id: number;
  fallback?: Fallback;
  /** The fallback's graph when the watch was sent. A resumed watch's first change applies to this graph. */
  base?: Graph;
}

/** The server keeps `graph` current, so the graph is true at the replica's clock. */
interface Live {
  kind: "live";
  id: number;
  graph: Graph;
  error?: Error;
}

/** The watch shows its error, ignores the server's parts, and is not sent again. */
interface Failed {
  kind: "failed";
  error: Error;
  /** Set if the watch was sent on this connection, and so needs an unwatch. */
  id?: number;
  fallback?: Fallback;
}

/** Lets a field be read in every state. It is undefined in the states that do not declare it. */
type OrUndefined<State> = State & {
  [Field in Exclude<"id" | "graph" | "fallback" | "error", keyof State>]?: undefined;
};

export type WatchState =
  OrUndefined<Idle> | OrUndefined<Waiting> | OrUndefined<Requested> | OrUndefined<Live> | OrUndefined<Failed>;

/** Returns the state of a watch that has listeners, but no request on this connection. */
export const unsent = (fallback: Fallback | undefined, error: Error | undefined): WatchState =>
  error ? { kind: "failed", error, fallback } : { kind: "waiting", fallback };
