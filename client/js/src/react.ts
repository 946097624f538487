// The entry winnow/react.

import { useCallback, useEffect, useMemo, useRef, useState, useSyncExternalStore } from "react";
import type { Client, State } from "./client.js";
import { asError } from "./error.js";
import { keepIdentity } from "./identity.js";
import type { Path } from "./key.js";
import { List, type ListSnapshot, type ListWindow, UNLOADED } from "./list.js";
import type { Ask, At, Checked, Data, Query } from "./schema.js";
import type { Snapshot, Watch } from "./subscription.js";

export type { ListSnapshot, ListWindow };

export interface QueryOptions {
  /** While a changed query is loading, keep showing the previous query's data, marked `stale`. */
  keepPrevious?: boolean;
}

export interface QuerySnapshot<T> extends Snapshot<T> {
  /** The query's first result has not come. */
  readonly loading: boolean;
}

/** The type of a row in a list at the path `P` that asks for the fields `F`. */
export type Row<S, P, F> =
  Data<S, { rows: { $alias: P; $query: [unknown, F] } }> extends { rows: (infer R)[] } ? R : never;

const NO_RESULT: Snapshot<never> = { data: undefined, clock: 0, stale: true, pending: false };
const UNCONNECTED: State = { online: true, connected: false, pending: 0, unsaved: 0, resets: 0 };
const subscribeToNothing = () => () => {};

/** Returns a query's live result, and renders again when that changes. With `null` it asks for nothing. */
export function useQuery<S, const Q extends Query<S>>(
  db: Client<S>,
  query: (Q & NoInfer<Checked<S, Q>>) | null,
  options?: QueryOptions,
): QuerySnapshot<Data<S, Q>> {
  const [watch, error] = useCatching(() => (query === null ? undefined : db.watch<Q>(query)));
  const snapshot = useStore<Snapshot<Data<S, Q>>>(watch, NO_RESULT);
  useRefreshIfAbandoned(watch, snapshot.stale && !!snapshot.data);
  const result = useMemo(
    () => ({ ...snapshot, error: error ?? snapshot.error, loading: !!watch && !snapshot.data && !snapshot.error }),
    [watch, snapshot, error],
  );
  return usePrevious(db, result, "data", options);
}

/**
 * Returns the live rows of the branch at a path: one page, and another for each `loadMore`. It starts
 * again from one page when the path, the window or the fields change. With a `null` path it asks for nothing.
 */
export function useInfiniteList<S, const P extends Path, const F extends Ask<At<S, [...P, string]>>>(
  db: Client<S>,
  path: P | null,
  window: ListWindow,
  fields: F & NoInfer<Checked<S, F, At<S, [...P, string]>>>,
  options?: QueryOptions,
): ListSnapshot<Row<S, P, F>> {
  const [candidate, error] = useCatching(() =>
    path === null ? undefined : new List<Row<S, P, F>>(db as unknown as Client, path, window, fields),
  );
  // biome-ignore lint/correctness/useExhaustiveDependencies: lists with the same first page are equal
  const list = useMemo(() => candidate, [candidate?.firstPage]);
  const snapshot = useStore<ListSnapshot<Row<S, P, F>>>(list, UNLOADED);
  useRefreshIfAbandoned(list?.firstPage, snapshot.stale && snapshot.rows.length > 0);
  const result = useMemo(() => (list ? snapshot : { ...snapshot, loading: false, error }), [list, snapshot, error]);
  return usePrevious(db, result, "rows", options);
}

export interface Writer<S> {
  /** Like `db.write`, but a refusal also goes to `error`, so the promise may be ignored. */
  readonly write: Client<S>["write"];
  /** One of this hook's writes has no answer yet. */
  readonly pending: boolean;
  /** The latest refusal, until the next write. */
  readonly error?: Error;
}

/** Returns a function that writes, and the status of the writes made with it. */
export function useWrite<S>(db: Client<S>): Writer<S> {
  const [unanswered, setUnanswered] = useState(0);
  const [error, setError] = useState<Error>();
  const write = useCallback(
    (...given: unknown[]) => {
      setUnanswered((n) => n + 1);
      setError(undefined);
      const written: Promise<number> = Reflect.apply(db.write, db, given);
      void written.catch(setError).then(() => setUnanswered((n) => n - 1));
      return written;
    },
    [db],
  );
  const pending = unanswered > 0;
  return useMemo(() => ({ write, pending, error }), [write, pending, error]);
}

/** Returns `db.state`, or what `select` makes of it, and renders again only when that changes. */
export function useConnection<S>(db: Client<S>): State;
export function useConnection<S, T>(db: Client<S>, select: (state: State) => T): T;
export function useConnection<S>(db: Client<S>, select = (state: State): unknown => state): unknown {
  const last = useRef<unknown>(undefined);
  const subscribe = useCallback((listener: () => void) => db.onState(listener), [db]);
  // React needs the same snapshot until it changes, though select may build an object each time.
  const snapshotGetter = (getState: () => State) => {
    let selectedFrom: State | undefined;
    return () => {
      if (selectedFrom !== getState()) last.current = keepIdentity(last.current, select(getState()));
      selectedFrom = getState();
      return last.current;
    };
  };
  return useSyncExternalStore(
    subscribe,
    snapshotGetter(() => db.state),
    snapshotGetter(() => UNCONNECTED),
  );
}

/** Subscribes to a store, if there is one. Rendering on a server and hydration get `empty`, whatever is cached. */
function useStore<T>(store: { subscribe(listener: () => void): () => void; snapshot(): T } | undefined, empty: T): T {
  return useSyncExternalStore(store?.subscribe ?? subscribeToNothing, store?.snapshot ?? (() => empty), () => empty);
}

const ABANDONED_AFTER_MS = 500;
const refreshTimers = new WeakMap<Watch<unknown>, ReturnType<typeof setTimeout>>();

/**
 * A render that throws never subscribes. If cached data made it throw, every reload would find the same
 * data, even after the data was fixed on the server. So if a render of cached data is not committed in
 * time, this hook subscribes until the result is current.
 */
function useRefreshIfAbandoned(watch: Watch<unknown> | undefined, fromCache: boolean): void {
  if (watch && fromCache && !refreshTimers.has(watch)) {
    const isDone = () => !watch.snapshot().stale || watch.snapshot().error;
    const refresh = () => {
      refreshTimers.delete(watch);
      if (isDone()) return;
      const unsubscribe = watch.subscribe(() => {
        if (isDone()) unsubscribe();
      });
    };
    refreshTimers.set(watch, setTimeout(refresh, ABANDONED_AFTER_MS));
  }
  useEffect(() => {
    if (!watch) return;
    clearTimeout(refreshTimers.get(watch));
    refreshTimers.delete(watch);
  });
}

/** Returns what `make` returns or throws. A query may hold user input, so a bad query must not crash the page. */
function useCatching<T>(make: () => T): [T | undefined, Error | undefined] {
  let made: T | undefined;
  let error: Error | undefined;
  try {
    made = make();
  } catch (thrown) {
    error = asError(thrown);
  }
  // biome-ignore lint/correctness/useExhaustiveDependencies: each render makes a new error with the same message
  return [made, useMemo(() => error, [error?.message])];
}

/** Implements `keepPrevious`. It keeps nothing across clients, since another client may belong to another user. */
function usePrevious<T extends { loading: boolean; clock: number }>(
  db: unknown,
  result: T,
  content: keyof T,
  { keepPrevious }: QueryOptions = {},
): T {
  const last = useRef<{ db: unknown; result: T }>(undefined);
  useEffect(() => {
    if (!result.loading) last.current = { db, result };
  });
  const kept = keepPrevious && result.loading && last.current?.db === db ? last.current?.result : undefined;
  return useMemo(
    () => (kept ? { ...result, [content]: kept[content], clock: kept.clock } : result),
    [result, kept, content],
  );
}
