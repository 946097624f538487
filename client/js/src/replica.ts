// The replica is all the data that the server has sent: what the watches hold, and the cache.
//
// Live data is always true at the clock of the last frame. Its nodes are kept at clock zero, so a frame
// does not have to touch them, and an incoming change wins every merge. Data gets its real clock when it
// stops being live and enters the cache, where parts of different ages are merged.

import { Cache } from "./cache.js";
import { get, getComplete } from "./get.js";
import { type Graph, isPresent, put, putAll, withClock } from "./graph.js";
import { MAX, type Path } from "./key.js";
import { resolve } from "./link.js";
import { Predictor } from "./predict.js";
import type { QueryTree } from "./query.js";
import type { StoredCache } from "./storage.js";
import type { Edit } from "./write.js";

/** The complete answer to a query. */
export interface Answer {
  /** Its nodes are at clock zero. */
  graph: Graph;
  /** The clock at which its oldest part was true. */
  clock: number;
  /** The token to resume from. There is one only if the whole answer is from `clock`. */
  token?: string;
}

/** The data that a subscribed watch contributes to the replica. At most one of the two is set. */
export interface WatchData {
  /** The answer that the server keeps current. */
  readonly liveGraph?: Graph;
  /** The answer that the watch shows while it is not live. */
  readonly fallback?: Answer;
}

/** Keys of a branch about which the client knows the same. */
export interface KnownRange {
  from: string;
  /** Exclusive, or null for no end. */
  to: string | null;
  /** Whether this is the one key `from`, rather than keys that are known to be absent. */
  present: boolean;
  clock: number;
}

/** Returns the lowest clock in a graph. A branch counts by its contents, since its own clock is their highest. */
const oldestClock = (graph: Graph): number =>
  graph.reduce((clock, node) => Math.min(clock, node.kids?.length ? oldestClock(node.kids) : node.clock), Infinity);

export class Replica {
  /** The clock and the resume token of the last frame. */
  clock = 0;
  token = "";
  #watches: ReadonlySet<WatchData>;
  #cache: Cache;
  #predictor = new Predictor();
  /** Merged graphs, which are computed on demand. */
  #memo: { live?: Graph; all?: Graph; allAtZero?: Graph } = {};

  /** The session owns `watches`. It calls `invalidate` when their data has changed. */
  constructor(watches: ReadonlySet<WatchData>, cacheBytes: number) {
    this.#watches = watches;
    this.#cache = new Cache(cacheBytes);
  }

  invalidate(): void {
    this.#memo = {};
  }

  advance(clock: number, token: string): void {
    if (token !== this.token) this.#memo.all = undefined;
    this.clock = clock;
    this.token = token;
  }

  /** Returns the data of the live watches. All of it is true at `clock`. */
  live(): Graph {
    this.#memo.live ??= putAll([...this.#watches].map((watch) => watch.liveGraph ?? []));
    return this.#memo.live;
  }

  /** Returns the live data with the predicted effect of some writes. */
  predictLive(edits: readonly Edit[]): Graph {
    return this.#predictor.apply(this.live(), edits);
  }

  /** Returns all data, whatever its age, at clock zero. */
  allAtClockZero(): Graph {
    this.#memo.allAtZero ??= withClock(this.#all(), 0);
    return this.#memo.allAtZero;
  }

  /** Answers a query from the live data, if that covers it. */
  liveAnswer(query: QueryTree): Answer | undefined {
    const graph = getComplete(this.live(), query);
    return graph && { graph, clock: this.clock, token: this.token };
  }

  /** Returns the part of a query that the live data does not cover. If that cannot be told, it returns `query`. */
  uncovered(query: QueryTree): QueryTree {
    try {
      const { unknown } = get(this.live(), query);
      return unknown.length ? unknown : query;
    } catch {
      return query;
    }
  }

  /** Answers a query from all data that was true at `notBefore` or later, if that covers it. */
  cachedAnswer(query: QueryTree, notBefore = 0): Answer | undefined {
    const known = getComplete(this.#all(), query, notBefore);
    if (!known) return undefined;
    const clock = oldestClock(known);
    const isFromOneClock = known.every((node) => node.clock === clock);
    return { graph: withClock(known, 0), clock, token: isFromOneClock ? this.#cache.tokens.get(clock) : undefined };
  }

  /** Caches data that is true at `clock`. */
  addToCache(graph: Graph): void {
    if (!graph.length) return;
    this.#cache.add(withClock(graph, this.clock));
    this.#cache.addToken(this.clock, this.token);
    this.invalidate();
  }

  clearCache(): void {
    this.#cache.clear();
    this.invalidate();
  }

  known(path: Path): KnownRange[] {
    const { kids = [] } = resolve(this.#all(), path, true).node;
    return kids.map((node) => ({
      from: node.key,
      to: node.end === MAX ? null : node.end,
      present: isPresent(node),
      clock: node.clock,
    }));
  }

  export(): Omit<StoredCache, "reflected"> {
    const { clock, token } = this;
    const tokens = new Map(this.#cache.tokens).set(clock, token);
    return { clock, token, tokens, past: this.#cache.all(), watched: this.#watched() };
  }

  import({ clock, token, tokens, past, watched }: StoredCache): void {
    this.advance(clock, token);
    for (const [pastClock, pastToken] of tokens) this.#cache.addToken(pastClock, pastToken);
    this.#cache.add(past);
    this.#cache.addBeyondLimit(watched);
    this.invalidate();
  }

  /**
   * Returns the data of all watches, with real clocks. A fallback from several clocks is left out: if it
   * were all given its oldest clock, it would look like an answer that a watch can resume from.
   */
  #watched(): Graph {
    const stale = [...this.#watches].map(({ fallback }) =>
      fallback?.token ? withClock(fallback.graph, fallback.clock) : [],
    );
    return putAll([...stale, withClock(this.live(), this.clock)]);
  }

  #all(): Graph {
    this.#memo.all ??= put(this.#cache.all(), this.#watched());
    return this.#memo.all;
  }
}
