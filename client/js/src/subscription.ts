import { asError, WinnowError } from "./error.js";
import { get } from "./get.js";
import { type Graph, put } from "./graph.js";
import { keepIdentity } from "./identity.js";
import { Listeners } from "./listeners.js";
import { Predictor } from "./predict.js";
import type { Queued } from "./queue.js";
import type { Held, Holder, Replica } from "./replica.js";
import { overlay, type Result, type Selection } from "./result.js";
import { shape } from "./shape.js";
import { decodeBranch, type Part, type Request } from "./wire.js";
import type { Edit } from "./write.js";

/** A watch's result. There is no `data` before the first one, or once an `error` has ended the watch. */
export interface Snapshot<T> extends Result<T | undefined> {
  readonly error?: Error;
}

/** One query's changing result, in the form that React's `useSyncExternalStore` takes. */
export interface Watch<T> {
  /** Calls `listener` whenever there is a new snapshot. The server is asked only while somebody listens. */
  readonly subscribe: (listener: (snapshot: Snapshot<T>) => void) => () => void;
  /** Returns the result as the client has it now: the same object until that changes. */
  readonly snapshot: () => Snapshot<T>;
}

interface Owner {
  readonly replica: Replica;
  /** Rises whenever a result may have changed. */
  readonly revision: number;
  readonly resets: number;
  readonly closed?: Error;
  unreflected(): readonly Edit[];
  start(subscription: Subscription): void;
  changed(): void;
}

const NOTHING: Snapshot<never> = { data: undefined, clock: 0, stale: true, pending: false };

export class Subscription implements Holder, Watch<unknown> {
  readonly listeners = new Listeners<Snapshot<unknown>>();
  held?: Held;
  live = false;
  lacks: Queued[] = [];
  /** That of its request on this connection. */
  id?: number;
  error?: Error;
  #owner: Owner;
  #selection: Selection;
  /** What the server's first change will apply to. `held` may be dropped or move on meanwhile. */
  #offered?: Graph;
  #snapshot: Snapshot<unknown> = NOTHING;
  #announced?: Snapshot<unknown>;
  #revision = -1;
  #resets = 0;
  #shaped?: { graph: Graph; data: unknown };
  #surroundings?: { around: Graph; graph: Graph; base: Graph; predictor: Predictor };

  constructor(owner: Owner, selection: Selection) {
    this.#owner = owner;
    this.#selection = selection;
  }

  readonly subscribe = (listener: (snapshot: Snapshot<unknown>) => void): (() => void) => {
    if (!this.#owner.replica.holders.has(this)) {
      this.#announced = this.snapshot();
      this.#owner.start(this);
    }
    const remove = this.listeners.add(listener);
    return () => {
      remove();
      this.#owner.changed();
    };
  };

  readonly snapshot = (): Snapshot<unknown> => {
    const { revision, resets } = this.#owner;
    if (this.#revision === revision) return this.#snapshot;
    this.#revision = revision;
    const was = this.#snapshot;
    let now: Snapshot<unknown>;
    try {
      now = this.#present();
    } catch (thrown) {
      this.error = asError(thrown);
      now = this.#present();
    }
    const same = now.data === was.data && now.stale === was.stale && now.pending === was.pending;
    // A later clock alone is no news, but after a reset the old one means nothing.
    if (!same || now.error !== was.error || this.#resets !== resets) this.#snapshot = now;
    this.#resets = resets;
    return this.#snapshot;
  };

  announce(): void {
    if (this.#announced === this.snapshot()) return;
    this.#announced = this.#snapshot;
    this.listeners.call(this.#snapshot);
  }

  request(): Omit<Request, "id"> {
    this.snapshot();
    this.#offered = this.held?.graph;
    return { op: "watch", query: this.#selection.query, resume: this.held?.token };
  }

  apply({ result, change, error }: Part): void {
    try {
      if (error) throw new WinnowError(error.code, error.message);
      let graph = decodeBranch(result ?? change ?? [[]]);
      if (!result) {
        // Cutting away what has left the result, which is no longer kept current.
        const answer = get(put((this.live ? this.held?.graph : this.#offered) ?? [], graph), this.#selection.query);
        if (answer.unknown.length)
          throw new WinnowError("internal", "the server's change leaves the result incomplete");
        graph = answer.known;
      }
      this.held = { graph, clock: 0 };
      this.live = true;
      this.lacks = [];
      this.#offered = this.#surroundings = undefined;
    } catch (thrown) {
      this.error = asError(thrown);
      this.drop();
    }
  }

  drop(): void {
    this.live = false;
    this.held = this.#offered = undefined;
    this.#revision = -1;
  }

  #present(): Snapshot<unknown> {
    const { replica, closed } = this.#owner;
    const error = this.error ?? closed;
    if (error) return { ...NOTHING, error };
    const covered = this.live ? undefined : replica.covered(this.#selection.query);
    if (covered || !this.held || !replica.holders.has(this)) {
      this.held = covered ?? replica.recall(this.#selection.query);
      this.lacks = [];
    }
    if (!this.held) return NOTHING;

    const { graph } = this.held;
    if (this.#shaped?.graph !== graph) {
      this.#shaped = { graph, data: keepIdentity(this.#snapshot.data, shape(graph, this.#selection.wants)) };
    }
    const current = this.live || !!covered;
    // A reset can put a write back among the unreflected ones.
    const lacks = this.lacks.filter((write) => write.reflected && !write.refused).map(({ write }) => write);
    const edits = lacks.length ? [...lacks, ...this.#owner.unreflected()] : this.#owner.unreflected();
    let { data } = this.#shaped;
    if (edits.length) {
      data = overlay(data, current ? replica.predicted(edits) : this.#predictStale(graph, edits), this.#selection);
    }
    return {
      data: keepIdentity(this.#snapshot.data, data),
      clock: current ? replica.clock : this.held.clock,
      stale: !current,
      pending: data !== this.#shaped.data,
    };
  }

  /** The rest of the cache may have what the writes make this result need, unless it has some of them already. */
  #predictStale(graph: Graph, edits: readonly Edit[]): Graph {
    const around = this.lacks.length ? graph : this.#owner.replica.undated();
    if (this.#surroundings?.around !== around || this.#surroundings.graph !== graph) {
      this.#surroundings = { around, graph, base: put(around, graph), predictor: new Predictor() };
    }
    return this.#surroundings.predictor.after(this.#surroundings.base, edits);
  }
}
