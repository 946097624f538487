import { syncUrl } from "./address.js";
import { backoffDelay } from "./backoff.js";
import type { SocketConstructor } from "./connection.js";
import type { TokenSource } from "./credentials.js";
import { parseOrRefuse, WinnowError } from "./error.js";
import { keepIdentity } from "./identity.js";
import { isObject } from "./json.js";
import { checkPath, type Path } from "./key.js";
import { callIsolated } from "./listeners.js";
import { abortable, fetchNode, read } from "./read.js";
import type { KnownRange } from "./replica.js";
import { compileQuery, type Result } from "./result.js";
import type { At, Checked, Data, Link, Query, Whole, Write } from "./schema.js";
import { Session } from "./session.js";
import { Subscription, type Watch } from "./subscription.js";
import type { Frame } from "./wire.js";
import { type Edit, formOf, hasConditions, parseWrite } from "./write.js";

export interface Options {
  /**
   * The server's address, or several to fail over between. Any list that includes these finds the stored
   * data again.
   */
  url?: string | readonly string[];
  /** The user's token. A function is called again when the token is half spent, or is refused. */
  token?: TokenSource;
  /** Whether to keep the cache and the queue in IndexedDB, where there is one. The default is true. */
  persist?: boolean;
  /** With false, the client starts offline. */
  online?: boolean;
  /** Limits the cached data that no watch holds. The default is 8 MiB. */
  cacheBytes?: number;
  /** Receives every refused write, including those from before a reload, except the writes of `modify`. */
  onRefusal?: (error: WinnowError, write: unknown) => void;
  WebSocket?: SocketConstructor;
}

/** What `connect` takes: its options, or only their `url`. */
export type Connectable = Options | Options["url"];

export const optionsOf = (given: Connectable): Options => (isObject(given) ? given : { url: given as Options["url"] });

/** The state of a client's connection, queue and storage. */
export interface State {
  /** False after `setOnline(false)`. */
  readonly online: boolean;
  readonly connected: boolean;
  /** The number of writes that have no answer yet. */
  readonly pending: number;
  /** How many pending writes are only in memory, and would be lost with the page. */
  readonly unsaved: number;
  /** How often the server has voided the cache, as after a restore. Clocks from before then mean nothing. */
  readonly resets: number;
  /** Why the client is not connected, or else why the server takes no writes. The client retries until it is closed. */
  readonly error?: Error;
  /** Why IndexedDB has failed. The client goes on from memory. */
  readonly storageError?: Error;
}

/** A cache that follows a server, for one user. `S` describes the tree. */
export class Client<S = unknown> {
  #session: Session;
  #onRefusal: Options["onRefusal"];
  #state?: State;
  // The references are weak, since a component may ask for a watch and never subscribe.
  #watches = new Map<string, WeakRef<Subscription>>();
  #finalizer = new FinalizationRegistry<string>((id) => {
    // A newer watch of the same query may have taken the entry.
    if (!this.#watches.get(id)?.deref()) this.#watches.delete(id);
  });

  constructor(options: Options) {
    const urls = [options.url ?? []].flat().map(syncUrl);
    const Socket = options.WebSocket ?? globalThis.WebSocket;
    if (!urls.length) throw new TypeError("connect needs the server's address as url");
    if (!Socket) throw new TypeError("there is no global WebSocket; pass a constructor as the option WebSocket");
    this.#onRefusal = options.onRefusal;
    this.#session = new Session({
      urls,
      Socket,
      token: options.token,
      persist: options.persist ?? true,
      online: options.online ?? true,
      cacheBytes: options.cacheBytes ?? 8 << 20,
      orphanRefused: (error, edit) => this.#report(error, edit),
    });
  }

  /**
   * Calls `listener` with the result of a query, soon, and then whenever it changes. An error ends the
   * subscription, and is logged unless `onError` takes it. Returns the function that unsubscribes.
   */
  subscribe<const Q extends Query<S>>(
    query: Q & NoInfer<Checked<S, Q>>,
    listener: (result: Result<Data<S, Q>>) => void,
    onError?: (error: Error) => void,
  ): () => void {
    const watch = this.watch<Q>(query);
    let last: unknown;
    let active = true;
    const deliver = () => {
      const snapshot = watch.snapshot();
      if (!active || snapshot === last) return;
      last = snapshot;
      if (snapshot.error) {
        unsubscribe();
        const report = onError ?? console.error;
        if ((snapshot.error as WinnowError).code !== "closed") report(snapshot.error);
      } else if (snapshot.data) {
        listener(snapshot as Result<Data<S, Q>>);
      }
    };
    const remove = watch.subscribe(deliver);
    const unsubscribe = () => {
      active = false;
      remove();
    };
    queueMicrotask(deliver);
    return unsubscribe;
  }

  /** Returns the watch of a query, which is the same for equal queries. Calling this has no other effect. */
  watch<const Q extends Query<S>>(query: Q & NoInfer<Checked<S, Q>>): Watch<Data<S, Q>> {
    const compiled = compileQuery(query);
    const id = JSON.stringify(compiled.layout);
    let watch = this.#watches.get(id)?.deref();
    if (!watch) {
      watch = new Subscription(this.#session, compiled);
      this.#watches.set(id, new WeakRef(watch));
      this.#finalizer.register(watch, id);
    }
    return watch as Watch<unknown> as Watch<Data<S, Q>>;
  }

  /**
   * Returns the current result of a query, asking the server only for what no watch covers. With
   * `notBefore`, cached data is accepted if it was true at that clock or later.
   */
  async read<const Q extends Query<S>>(
    query: Q & NoInfer<Checked<S, Q>>,
    options: { notBefore?: number; signal?: AbortSignal } = {},
  ): Promise<Result<Data<S, Q>>> {
    return (await read(this.#session, compileQuery(query), options)) as Result<Data<S, Q>>;
  }

  /**
   * Writes at the root, or at a path. Results show the write at once. The server carries it out once and in
   * order, even if the connection breaks. Resolves to the clock of the commit, or rejects with the refusal.
   */
  write(write: Extract<Write<S>, object>): Promise<number>;
  write<const P extends Path>(path: P, write: Write<At<S, P, Link>>): Promise<number>;
  write(...given: unknown[]): Promise<number> {
    const written = new Promise<number>((resolve, reject) => {
      const write = given.length > 1 ? parseWrite(given[0] as Path, given[1]) : parseWrite([], given[0]);
      // The token lets the server check that the clocks in the conditions are from its own history.
      const resume = hasConditions(write) ? this.#session.replica.token || undefined : undefined;
      const done = (outcome: number | Error, stored?: boolean) => {
        if (!(outcome instanceof Error)) return resolve(outcome);
        const reported = this.#onRefusal && !this.#session.closed;
        if (reported) this.#report(outcome, write);
        // A write that is reported or still stored is not lost, so its rejection need not be handled.
        if (reported || stored) written.catch(() => {});
        reject(outcome);
      };
      this.#session.addWrite({ write, resume, done });
    });
    return written;
  }

  /**
   * Reads the node at a path from the server, and writes what `change` makes of it if nothing under it has
   * changed in between. After a conflict it starts again, so `change` may be called many times.
   */
  async modify<const P extends Path>(
    path: P,
    change: (value: Whole<At<S, P, Link>> | null) => Write<At<S, P, Link>> | Promise<Write<At<S, P, Link>>>,
    { signal }: { signal?: AbortSignal } = {},
  ): Promise<number> {
    parseOrRefuse("bad_write", () => checkPath(path));
    for (let failures = 0; ; failures++) {
      await abortable(signal, (resolve, reject) => this.flush().then(resolve, reject));
      const { data, clock, token } = await fetchNode(this.#session, path, signal);
      const write = parseWrite(path, await change(data as Whole<At<S, P, Link>> | null), clock);
      const outcome = await abortable<number | Error>(signal, (done) =>
        this.#session.addWrite({ write, resume: token, done }),
      );
      if (typeof outcome === "number") return outcome;
      if ((outcome as WinnowError).code !== "conflict") throw outcome;
      await new Promise((resolve) => setTimeout(resolve, backoffDelay(failures, 1)));
    }
  }

  /** Resolves once the writes that are queued now have their answers, refusals included. */
  async flush(): Promise<void> {
    const session = this.#session;
    await session.loaded;
    const last = session.queue.writes.at(-1);
    await new Promise<void>((resolve, reject) => {
      const stop = session.updates.add(() => {
        const unanswered = last && session.queue.writes.includes(last);
        if (unanswered && !session.closed) return;
        stop();
        if (session.closed) reject(session.closed);
        else resolve();
      });
      session.changed();
    });
  }

  /** The client's state. It is the same object until the state changes. */
  get state(): State {
    const { connection, connected, queue, resets, connectionError, persistence } = this.#session;
    const error = connected ? queue.stall?.error : connectionError;
    // Each failed attempt makes a new error. One with the same message does not count as a change.
    const isSameError = error?.message === this.#state?.error?.message;
    const state: State = keepIdentity(this.#state, {
      online: connection.online,
      connected,
      pending: queue.writes.length,
      unsaved: queue.writes.filter(({ stored }) => !stored).length,
      resets,
      error: isSameError ? this.#state?.error : error,
      storageError: persistence.error,
    });
    this.#state = state;
    return state;
  }

  /** Calls `listener` whenever `state` has changed. Returns the function that removes the listener. */
  onState(listener: (state: State) => void): () => void {
    let last = this.state;
    return this.#session.updates.add(() => {
      if (last === this.state) return;
      last = this.state;
      listener(last);
    });
  }

  /** Goes offline on purpose, or back online. Meanwhile results are stale, and writes wait in the queue. */
  setOnline(online: boolean): void {
    const { connection, closed } = this.#session;
    if (closed || online === connection.online) return;
    connection.online = online;
    connection.restart();
  }

  /** For tools: calls `listener` with each frame from the server, once it has been applied. */
  onFrame(listener: (frame: Frame) => void): () => void {
    return this.#session.frames.add(listener);
  }

  /** For tools: returns what the client knows of the keys of the branch at a path. The rest is unknown. */
  known(path: Path): KnownRange[] {
    return this.#session.replica.known(path);
  }

  /**
   * Ends the connection, the watches and the calls in progress. Unanswered writes stay in storage, for
   * this user's next client. With `forget`, as on signing out, the stored cache is erased.
   */
  close({ forget = false } = {}): Promise<void> {
    return this.#session.close(new WinnowError("closed", "the client is closed"), forget);
  }

  #report(error: Error, edit: Edit): void {
    const report = this.#onRefusal ?? console.error;
    callIsolated(() => report(error as WinnowError, formOf(edit)));
  }
}
