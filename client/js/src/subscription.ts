import { asError, WinnowError } from "./error.js";
import { get } from "./get.js";
import { type Graph, put } from "./graph.js";
import { keepIdentity } from "./identity.js";
import { Listeners } from "./listeners.js";
import { Predictor } from "./predict.js";
import type { QueuedWrite } from "./queue.js";
import type { Answer, WatchData } from "./replica.js";
import { type CompiledQuery, overlay, type Result } from "./result.js";
import type { Session } from "./session.js";
import { shape } from "./shape.js";
import { type Fallback, unsent, type WatchState } from "./watch-state.js";
import { decodeBranch, type Part, type Request } from "./wire.js";

/** A watch's result. There is no `data` before the first result, or once an `error` has ended the watch. */
export interface Snapshot<T> extends Result<T | undefined> {
  readonly error?: Error;
}

/** One query's changing result, in the form that React's `useSyncExternalStore` takes. */
export interface Watch<T> {
  /** Calls `listener` whenever there is a new snapshot. The server is asked only while the watch has listeners. */
  readonly subscribe: (listener: (snapshot: Snapshot<T>) => void) => () => void;
  /** Returns the result as the client has it now. It is the same object until the result changes. */
  readonly snapshot: () => Snapshot<T>;
}

const NO_RESULT: Snapshot<never> = { data: undefined, clock: 0, stale: true, pending: false };

const asFallback = (answer: Answer | undefined): Fallback | undefined => answer && { ...answer, missedWrites: [] };

/** Implements a watch. watch-state.ts has the diagram of its states. */
export class Subscription implements Watch<unknown>, WatchData {
  readonly listeners = new Listeners<Snapshot<unknown>>();
  #session: Session;
  #compiled: CompiledQuery;
  #state: WatchState = { kind: "idle" };

  // The remaining fields remember earlier results, to save work and to keep their identity.
  #snapshot: Snapshot<unknown> = NO_RESULT;
  /** The session's revision and count of resets when the snapshot was last computed. */
  #revision = -1;
  #resets = 0;
  /** The snapshot that the listeners have seen. */
  #notified?: Snapshot<unknown>;
  /** The data of a graph, without the overlay. */
  #shaped?: { graph: Graph; data: unknown };
  /** The overlay of a stale result is predicted on `base`, which is `graph` merged over `context`. */
  #staleOverlay?: { context: Graph; graph: Graph; base: Graph; predictor: Predictor };

  constructor(session: Session, compiled: CompiledQuery) {
    this.#session = session;
    this.#compiled = compiled;
  }

  get isWaiting(): boolean {
    return this.#state.kind === "waiting";
  }

  /** The id of the watch's request, if it has been sent on this connection. */
  get requestId(): number | undefined {
    return this.#state.id;
  }

  get liveGraph(): Graph | undefined {
    return this.#state.graph;
  }

  get fallback(): Fallback | undefined {
    return this.#state.fallback;
  }

  readonly subscribe = (listener: (snapshot: Snapshot<unknown>) => void): (() => void) => {
    if (this.#state.kind === "idle") {
      this.#notified = this.snapshot();
      this.#state = unsent(this.#state.fallback, this.#state.error);
      this.#session.addWatch(this);
    }
    const remove = this.listeners.add(listener);
    return () => {
      remove();
      this.#session.changed();
    };
  };

  readonly snapshot = (): Snapshot<unknown> => {
    const { revision, resets } = this.#session;
    if (this.#revision === revision) return this.#snapshot;
    this.#revision = revision;
    const last = this.#snapshot;
    let next: Snapshot<unknown>;
    try {
      next = this.#computeSnapshot();
    } catch (thrown) {
      this.#snapshotFailed(asError(thrown));
      next = this.#computeSnapshot();
    }
    // A later clock alone does not make a new snapshot, except after a reset, which voids the old clock.
    const same =
      next.data === last.data &&
      next.stale === last.stale &&
      next.pending === last.pending &&
      next.error === last.error;
    if (!same || this.#resets !== resets) this.#snapshot = next;
    this.#resets = resets;
    return this.#snapshot;
  };

  /** Calls the listeners if the snapshot has changed since they were last called. */
  notify(): void {
    const snapshot = this.snapshot();
    if (snapshot === this.#notified) return;
    this.#notified = snapshot;
    this.listeners.emit(snapshot);
  }

  /** Returns the request for a waiting watch. It resumes from the fallback, if that has a token. */
  request(id: number): Request {
    // Taking a snapshot brings the fallback up to date, and may fail the watch.
    this.snapshot();
    const { fallback, error } = this.#state;
    this.#state = error
      ? { kind: "failed", id, fallback, error }
      : { kind: "requested", id, fallback, base: fallback?.graph };
    return { op: "watch", query: this.#compiled.query, resume: fallback?.token, id };
  }

  /** Applies the server's result, change or error. */
  applyPart(part: Part): void {
    const state = this.#state;
    if (state.kind !== "requested" && state.kind !== "live") return;
    try {
      const graph = this.#graphAfter(part, state.kind === "live" ? state.graph : state.base);
      this.#state = { kind: "live", id: state.id, graph, error: state.error };
      this.#staleOverlay = undefined;
    } catch (thrown) {
      this.#state = { kind: "failed", id: state.id, error: asError(thrown) };
      this.#revision = -1;
    }
    this.#session.replica.invalidate();
  }

  /** Handles the loss of the connection. A live watch keeps its data as a fallback to resume from. */
  disconnect(): void {
    const { graph, fallback, error } = this.#state;
    const { clock, token } = this.#session.replica;
    this.#state = unsent(graph ? asFallback({ graph, clock, token }) : fallback, error);
  }

  /** Ends the watch, after its last listener has left. */
  release(): void {
    this.#state = { kind: "idle" };
    this.#revision = -1;
  }

  /** Drops the fallback, after the server has voided the cache. */
  dropFallback(): void {
    this.#state.fallback = undefined;
  }

  /** Keeps a write in this watch's overlay, if the watch shows a fallback that lacks the write's effect. */
  writeReflected(write: QueuedWrite): void {
    this.#state.fallback?.missedWrites.push(write);
  }

  #snapshotFailed(error: Error): void {
    const state = this.#state;
    if (state.kind === "idle" || state.kind === "live") state.error = error;
    else this.#state = { kind: "failed", id: state.id, fallback: state.fallback, error };
  }

  /** Returns the watch's graph after a part, or throws the part's error. */
  #graphAfter({ result, change, error }: Part, base: Graph = []): Graph {
    if (error) throw new WinnowError(error.code, error.message);
    if (result) return decodeBranch(result);
    // Running the query again drops the nodes that have left the result, which the server no longer keeps current.
    const { known, unknown } = get(put(base, decodeBranch(change ?? [[]])), this.#compiled.query);
    if (unknown.length) throw new WinnowError("internal", "the server's change leaves the result incomplete");
    return known;
  }

  #computeSnapshot(): Snapshot<unknown> {
    const { replica, closed } = this.#session;
    const state = this.#state;
    const error = state.error ?? closed;
    if (error) return { ...NO_RESULT, error };
    if (state.kind === "live") return this.#snapshotOf(state.graph);

    // If other live watches cover the query, the result is current even though this watch is not live.
    const covered = replica.liveAnswer(this.#compiled.query);
    if (covered) {
      state.fallback = asFallback(covered);
      return this.#snapshotOf(covered.graph);
    }
    // An idle watch is not told of reflected writes or of a voided cache, so it cannot keep its fallback.
    if (!state.fallback || state.kind === "idle") {
      state.fallback = asFallback(replica.cachedAnswer(this.#compiled.query));
    }
    return state.fallback ? this.#snapshotOf(state.fallback.graph, state.fallback) : NO_RESULT;
  }

  /** Shapes a graph and adds the overlay. The graph is current, unless `stale` gives the fallback that it is from. */
  #snapshotOf(graph: Graph, stale?: Fallback): Snapshot<unknown> {
    const { replica } = this.#session;
    if (this.#shaped?.graph !== graph) {
      this.#shaped = { graph, data: keepIdentity(this.#snapshot.data, shape(graph, this.#compiled.layout)) };
    }
    const confirmed = this.#shaped.data;
    const predicted = stale ? this.#predictStale(stale) : this.#predictCurrent();
    const data = predicted ? overlay(confirmed, predicted, this.#compiled) : confirmed;
    return {
      data: keepIdentity(this.#snapshot.data, data),
      clock: stale ? stale.clock : replica.clock,
      stale: !!stale,
      pending: data !== confirmed,
    };
  }

  /** Returns the live data with the overlay, or undefined if the overlay is empty. */
  #predictCurrent(): Graph | undefined {
    const edits = this.#session.overlayEdits();
    return edits.length ? this.#session.replica.predictLive(edits) : undefined;
  }

  /** Returns a fallback with its missed writes and the overlay, or undefined if there are no such writes. */
  #predictStale({ graph, missedWrites }: Fallback): Graph | undefined {
    // A reset can put a missed write back into the overlay, and it must not be applied twice.
    const missed = missedWrites.filter((write) => write.reflected && !write.refused).map(({ write }) => write);
    const edits = missed.length ? [...missed, ...this.#session.overlayEdits()] : this.#session.overlayEdits();
    if (!edits.length) return undefined;

    // The writes may bring other data into the result, such as a link's target, which the cache may have.
    // But the cache may also have the effects of missed writes, so it is used only if there are none.
    const context = missedWrites.length ? graph : this.#session.replica.allAtClockZero();
    if (this.#staleOverlay?.context !== context || this.#staleOverlay.graph !== graph) {
      this.#staleOverlay = { context, graph, base: put(context, graph), predictor: new Predictor() };
    }
    return this.#staleOverlay.predictor.apply(this.#staleOverlay.base, edits);
  }
}
