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
  /** In ascending key order, like any window's. There are none while it is loading, or after an error. */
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
 * A window that grows by pages. It is always one watch, so it has no seams at which a row that moves
 * could be lost or doubled, and no burst of writes can make it larger than the pages asked for.
 */
export class List<Row> {
  /** The same for equal lists of one client. */
  readonly firstPage: Watch<unknown>;
  #db: Client;
  #path: Path;
  #window: ListWindow;
  #fields: unknown;
  #pageSize: number;
  #size: number;
  #watch: Watch<{ rows: Row[] }>;
  #wantsMore = false;
  #listeners = new Listeners<void>();
  #unwatch?: () => void;
  #growth?: AbortController;
  #seen?: { result: unknown; size: number };
  #snapshot: ListSnapshot<Row> = UNLOADED;

  constructor(db: Client, path: Path, window: ListWindow, fields: unknown) {
    this.#size = this.#pageSize = window.first ?? window.last;
    if (!Number.isSafeInteger(this.#size) || this.#size < 1) {
      throw new WinnowError("bad_query", "a list needs first or last: the rows of a page, a whole number above zero");
    }
    this.#db = db;
    this.#path = path;
    this.#window = window;
    this.#fields = fields;
    this.firstPage = this.#watch = this.#watchOf(this.#size);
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
    const [result, size, was] = [this.#watch.snapshot(), this.#size, this.#snapshot];
    if (result === this.#seen?.result && was.loadingMore === this.#wantsMore) return was;
    const { data, ...status } = result;
    const all = data?.rows ?? [];
    this.#snapshot = {
      ...status,
      rows: keepIdentity(was.rows, this.#window.first ? all.slice(0, size) : all.slice(-size)),
      // A pending deletion takes the spare row's place before the server has sent another.
      hasMore: all.length > size || (result.pending && was.hasMore && size === this.#seen?.size),
      loadMore: this.#loadMore,
      loading: !data && !result.error,
      loadingMore: this.#wantsMore,
    };
    this.#seen = { result, size };
    return this.#snapshot;
  };

  #loadMore = (): void => {
    if (this.#wantsMore || !this.snapshot().hasMore) return;
    this.#wantsMore = true;
    this.#changed();
  };

  /** One spare row tells whether there are more. */
  #query(size: number) {
    const window = { ...this.#window, [this.#window.first ? "first" : "last"]: size + 1 };
    return { rows: { $alias: this.#path, $query: [window, this.#fields] } } as Record<string, object>;
  }

  #watchOf(size: number) {
    return this.#db.watch(this.#query(size)) as Watch<unknown> as Watch<{ rows: Row[] }>;
  }

  /** The server is asked, for further pages too, only while somebody listens. */
  #changed(): void {
    if (!this.#listeners.size) return;
    this.#unwatch ??= this.#watch.subscribe(() => this.#listeners.call());
    if (this.#wantsMore && !this.#growth) {
      this.#growth = new AbortController();
      void this.#grow(this.#growth.signal);
    }
    this.#listeners.call();
  }

  /** The shorter watch stays on show, and live, until the longer one can take over. */
  async #grow(signal: AbortSignal): Promise<void> {
    // Even from the cache, calls that are made together add one page.
    await undefined;
    if (signal.aborted) return;
    const size = this.#size + this.#pageSize;
    const longer = this.#watchOf(size);
    const cached = longer.snapshot();
    // Rows from several clocks may not fit together. What is held has a token only if it is all from one.
    const whole = cached.data && (longer as Watch<unknown> as Subscription).held?.token;
    if (!this.#db.state.connected && whole && cached.clock >= this.#watch.snapshot().clock) {
      return this.#show(longer, size);
    }
    // A read fetches only the new rows. The watch then resumes from the cache, and reports any error.
    await this.#db.read(this.#query(size), { signal }).catch(() => {});
    if (signal.aborted) return;
    const check = () => {
      const { stale, error } = longer.snapshot();
      if (!stale || error) this.#show(longer, size);
    };
    signal.addEventListener("abort", longer.subscribe(check));
    check();
  }

  #show(watch: Watch<{ rows: Row[] }>, size: number): void {
    this.#stop();
    [this.#watch, this.#size, this.#wantsMore] = [watch, size, false];
    this.#changed();
  }

  #stop(): void {
    this.#unwatch?.();
    this.#growth?.abort();
    this.#unwatch = this.#growth = undefined;
  }
}
