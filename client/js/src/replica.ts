import { Cache } from "./cache.js";
import { get, getWhole } from "./get.js";
import { type Graph, isPresent, put, stamp, unite } from "./graph.js";
import { MAX, type Path } from "./key.js";
import { resolve } from "./link.js";
import { Predictor } from "./predict.js";
import type { Wants } from "./query.js";
import type { Queued } from "./queue.js";
import type { StoredCache } from "./storage.js";
import type { Edit } from "./write.js";

/** The whole answer to a query. */
export interface Held {
  /** At clock zero, so that whatever arrives wins. */
  graph: Graph;
  /** When its oldest part was true. That of a live watch goes by the replica's clock instead. */
  clock: number;
  /** Lets a watch resume from it. There is one only if all of it is from that clock. */
  token?: string;
}

/** What frames act on, of a query that somebody subscribes to. */
export interface Holder {
  held?: Held;
  /** Whether this connection has answered it, and so keeps it at the replica's clock. */
  live: boolean;
  /** While it is not live, the writes that frames have reflected since its clock. */
  lacks: Queued[];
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

/** A branch is as old as what is in it, but may have come to exist only later. */
const oldest = (graph: Graph): number =>
  graph.reduce((clock, node) => Math.min(clock, node.kids?.length ? oldest(node.kids) : node.clock), Infinity);

/** All the data that the client has: what its watches hold, and the cache. */
export class Replica {
  readonly holders = new Set<Holder>();
  /** Of the last frame. */
  clock = 0;
  token = "";
  #cache: Cache;
  #predictor = new Predictor();
  #derived: { live?: Graph; all?: Graph; undated?: Graph } = {};

  constructor(cacheBytes: number) {
    this.#cache = new Cache(cacheBytes);
  }

  /** Must be called after any change to a holder. */
  changed(): void {
    this.#derived = {};
  }

  advance(clock: number, token: string): void {
    if (token !== this.token) this.#derived.all = undefined;
    this.clock = clock;
    this.token = token;
  }

  /** What the live watches hold, at clock zero. All of it is true at `clock`. */
  live(): Graph {
    this.#derived.live ??= unite([...this.holders].map(({ live, held }) => (live && held?.graph) || []));
    return this.#derived.live;
  }

  /** `live` after some writes. */
  predicted(edits: readonly Edit[]): Graph {
    return this.#predictor.after(this.live(), edits);
  }

  /** Everything, whatever its age, at clock zero. */
  undated(): Graph {
    this.#derived.undated ??= stamp(this.#all(), 0);
    return this.#derived.undated;
  }

  /** Returns the answer that the live watches have to a query, if they cover it. */
  covered(query: Wants): Held | undefined {
    const graph = getWhole(this.live(), query);
    return graph && { graph, clock: this.clock, token: this.token };
  }

  /** Returns what the live watches leave unknown of a query. */
  uncovered(query: Wants): Wants {
    try {
      const { unknown } = get(this.live(), query);
      return unknown.length ? unknown : query;
    } catch {
      return query;
    }
  }

  /** Returns the answer to a query from data of any age from `notBefore` on, if there is all of it. */
  recall(query: Wants, notBefore = 0): Held | undefined {
    const known = getWhole(this.#all(), query, notBefore);
    if (!known) return undefined;
    const clock = oldest(known);
    const uniform = known.every((node) => node.clock === clock);
    return { graph: stamp(known, 0), clock, token: uniform ? this.#cache.tokens.get(clock) : undefined };
  }

  /** Caches what is true at `clock`. */
  keep(graph: Graph): void {
    if (!graph.length) return;
    this.#cache.keep(stamp(graph, this.clock));
    this.#cache.noteToken(this.clock, this.token);
    this.changed();
  }

  /** Drops all but what the live watches hold. */
  forget(): void {
    this.#cache.clear();
    for (const holder of this.holders) if (!holder.live) holder.held = undefined;
    this.changed();
  }

  /** Notes that the connection has ended, and the watches with it. */
  suspend(): void {
    this.keep(this.live());
    for (const holder of this.holders) {
      if (holder.live && holder.held) holder.held = { graph: holder.held.graph, clock: this.clock, token: this.token };
      holder.live = false;
    }
  }

  known(path: Path): KnownRange[] {
    return (resolve(this.#all(), path, true).node.kids ?? []).map((node) => ({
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
    for (const [at, itsToken] of tokens) this.#cache.noteToken(at, itsToken);
    this.#cache.keep(past);
    this.#cache.makeRoomFor(watched);
    this.changed();
  }

  /** A result from several clocks is left out: under the oldest, it could pass for one to resume from. */
  #watched(): Graph {
    const stale = [...this.holders].map(({ live, held }) =>
      !live && held?.token ? stamp(held.graph, held.clock) : [],
    );
    return unite([...stale, stamp(this.live(), this.clock)]);
  }

  #all(): Graph {
    this.#derived.all ??= put(this.#cache.all(), this.#watched());
    return this.#derived.all;
  }
}
