import type { Client } from "./client.js";
import { WinnowError } from "./error.js";
import { keepIdentity } from "./identity.js";
import type { Path } from "./key.js";
import { Listeners } from "./listeners.js";
import type { WindowOptions } from "./schema.js";
import type { Subscription, Watch } from "./subscription.js";

/** A list's first page. With `first` it grows towards higher keys, and with `last` towards lower ones. */
export type ListWindow = WindowOptions & ({ first: number; last?: undefined } | { last: number; first?: undefined });

export interface ListSnapshot<Row> {
  /** The rows, in ascending key order. There are none while the list is loading, or after an error. */
  readonly rows: readonly Row[];
  readonly hasMore: boolean;
  /** Adds a page, unless there is none or one is on its way. It is the same function for as long as the list lasts. */
  readonly loadMore: () => void;
  /** The first page has not come. */
  readonly loading: boolean;
  readonly loadingMore: boolean;
  readonly clock: number;
  readonly stale: boolean;
  readonly pending: boolean;
  readonly error?: Error;
}

export const UNLOADED: ListSnapshot<never> = {
  rows: [],
  hasMore: false,
  loadMore: () => {},
  loading: true,
  loadingMore: false,
  clock: 0,
  stale: true,
  pending: false,
};

/**
 * A window that grows by pages. The list is always a single watch, so a row that moves cannot be lost or
 * doubled between pages, and a burst of writes cannot make the list longer than the pages asked for.
 * To grow, it starts a watch of a longer window, and switches to that watch once it is current.
 */
export class List<Row> {
  /** The watch of the first page. Equal lists of one client share it, so it identifies the list. */
  readonly firstPage: Watch<unknown>;
  #db: Client;
  #path: Path;
  #window: ListWindow;
  #fields: unknown;
  #pageSize: number;
  #size: number;
  #watch: Watch<{ rows: Row[] }>;
  #loadingMore = false;
  #listeners = new Listeners<void>();
  #unwatch?: () => void;
  /** Cancels the loading of a further page. */
  #growth?: AbortController;
  /** What `#snapshot` was computed from. */
  #source?: { result: unknown; size: number };
  #snapshot: ListSnapshot<Row> = UNLOADED;

  constructor(db: Client, path: Path, window: ListWindow, fields: unknown) {
    this.#pageSize = window.first ?? window.last;
    this.#size = this.#pageSize;
    if (!Number.isSafeInteger(this.#size) || this.#size < 1) {
      throw new WinnowError("bad_query", "a list needs first or last: the rows of a page, a whole number above zero");
    }
    this.#db = db;
    this.#path = path;
    this.#window = window;
    this.#fields = fields;
    this.#watch = this.#watchOf(this.#size);
    this.firstPage = this.#watch;
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    const remove = this.#listeners.add(listener);
    this.#changed();
    return () => {
      remove();
      if (!this.#listeners.size) this.#stop();
    };
  };

  readonly snapshot = (): ListSnapshot<Row> => {
    const result = this.#watch.snapshot();
    const size = this.#size;
    const last = this.#snapshot;
    if (result === this.#source?.result && last.loadingMore === this.#loadingMore) return last;
    const { data, ...status } = result;
    const all = data?.rows ?? [];
    this.#snapshot = {
      ...status,
      rows: keepIdentity(last.rows, this.#window.first ? all.slice(0, size) : all.slice(-size)),
      // A pending deletion uses up the extra row before the server has sent another, so the last answer stands.
      hasMore: all.length > size || (result.pending && last.hasMore && size === this.#source?.size),
      loadMore: this.#loadMore,
      loading: !data && !result.error,
      loadingMore: this.#loadingMore,
    };
    this.#source = { result, size };
    return this.#snapshot;
  };

  #loadMore = (): void => {
    if (this.#loadingMore || !this.snapshot().hasMore) return;
    this.#loadingMore = true;
    this.#changed();
  };

  /** The query asks for one extra row, which tells whether there are more. */
  #query(size: number) {
    const window = { ...this.#window, [this.#window.first ? "first" : "last"]: size + 1 };
    return { rows: { $alias: this.#path, $query: [window, this.#fields] } } as Record<string, object>;
  }

  #watchOf(size: number) {
    return this.#db.watch(this.#query(size)) as Watch<unknown> as Watch<{ rows: Row[] }>;
  }

  /** Starts what the list needs, and calls its listeners. Without listeners, the list asks the server for nothing. */
  #changed(): void {
    if (!this.#listeners.size) return;
    this.#unwatch ??= this.#watch.subscribe(() => this.#listeners.emit());
    if (this.#loadingMore && !this.#growth) {
      this.#growth = new AbortController();
      void this.#grow(this.#growth.signal);
    }
    this.#listeners.emit();
  }

  /** Adds a page. The shorter watch stays live and shown until the longer one can take over. */
  async #grow(signal: AbortSignal): Promise<void> {
    // Yielding makes several `loadMore` calls in a row add one page, even if that page is cached.
    await undefined;
    if (signal.aborted) return;
    const size = this.#size + this.#pageSize;
    const longer = this.#watchOf(size);
    const cached = longer.snapshot();
    // Rows from several clocks may not fit together. A fallback has a token only if it is all from one clock.
    const isFromOneClock = cached.data && (longer as Watch<unknown> as Subscription).fallback?.token;
    if (!this.#db.state.connected && isFromOneClock && cached.clock >= this.#watch.snapshot().clock) {
      return this.#switchTo(longer, size);
    }
    // A read fetches only the new rows. The watch then resumes from the cache, and reports any error.
    await this.#db.read(this.#query(size), { signal }).catch(() => {});
    if (signal.aborted) return;
    const switchIfReady = () => {
      const { stale, error } = longer.snapshot();
      if (!stale || error) this.#switchTo(longer, size);
    };
    const unsubscribe = longer.subscribe(switchIfReady);
    signal.addEventListener("abort", unsubscribe);
    switchIfReady();
  }

  #switchTo(watch: Watch<{ rows: Row[] }>, size: number): void {
    this.#stop();
    this.#watch = watch;
    this.#size = size;
    this.#loadingMore = false;
    this.#changed();
  }

  #stop(): void {
    this.#unwatch?.();
    this.#growth?.abort();
    this.#unwatch = undefined;
    this.#growth = undefined;
  }
}
