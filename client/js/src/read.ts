// One-time reads, which take what they can from the replica and ask the server for the rest.

import { getComplete } from "./get.js";
import { type Graph, put } from "./graph.js";
import type { Path } from "./key.js";
import { predict } from "./predict.js";
import { type QueryTree, queryAt } from "./query.js";
import { type CompiledQuery, overlay, type Result } from "./result.js";
import type { PendingRead, Session } from "./session.js";
import { shape } from "./shape.js";

/** Like `new Promise`, but rejects when a signal is aborted. */
export function abortable<T>(
  signal: AbortSignal | undefined,
  start: (resolve: (value: T) => void, reject: (reason: unknown) => void) => void,
): Promise<T> {
  let abort: () => void;
  return new Promise<T>((resolve, reject) => {
    abort = () => reject(signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    start(resolve, reject);
  }).finally(() => signal?.removeEventListener("abort", abort));
}

/**
 * Sends a query once there is a connection, and resolves to what `convert` returns. `convert` runs while
 * the answer's frame is being applied, so the replica and the queue are at the answer's clock.
 */
function askServer<T>(
  session: Session,
  query: QueryTree,
  signal: AbortSignal | undefined,
  convert: (answer: Graph) => T,
): Promise<T> {
  let pending: PendingRead;
  return abortable<T>(signal, (resolve, reject) => {
    const done = (outcome: Graph | Error) => {
      if (outcome instanceof Error) return reject(outcome);
      try {
        resolve(convert(outcome));
      } catch (thrown) {
        reject(thrown);
      }
    };
    pending = { query, done };
    session.addRead(pending);
  }).finally(() => session.reads.delete(pending));
}

export async function read(
  session: Session,
  compiled: CompiledQuery,
  { notBefore, signal }: { notBefore?: number; signal?: AbortSignal },
): Promise<Result<unknown>> {
  const { replica } = session;
  const { query, layout } = compiled;
  const toResult = (graph: Graph, clock = replica.clock, stale = false) => {
    const confirmed = shape(graph, layout);
    const edits = session.overlayEdits();
    let data = confirmed;
    if (edits.length) {
      const predicted = edits.reduce(predict, put(replica.live(), graph));
      data = overlay(confirmed, predicted, compiled);
    }
    return { data, clock, stale, pending: data !== confirmed };
  };

  const acceptsCached = notBefore !== undefined;
  if (acceptsCached) await abortable(signal, (resolve) => session.loaded.then(resolve));
  if (session.closed) throw session.closed;
  const live = replica.clock >= (notBefore ?? 0) && replica.liveAnswer(query);
  if (live) return toResult(live.graph);
  const cached = acceptsCached && replica.cachedAnswer(query, notBefore);
  if (cached) return toResult(cached.graph, cached.clock, true);

  // Ask only for what the live watches lack. That can fail: a window or a link may move while the request
  // is on its way, and a query can become too deep when it starts at a link's target. Then ask for everything.
  const rest = replica.live().length ? replica.uncovered(query) : query;
  if (rest !== query) {
    const joinWithLive = (answer: Graph) => {
      const complete = getComplete(put(replica.live(), answer), query);
      return complete && toResult(complete);
    };
    const result = await askServer(session, rest, signal, joinWithLive).catch(() => undefined);
    if (result) return result;
  }
  return askServer(session, query, signal, toResult);
}

/** Reads a whole node from the server, without the overlay. */
export function fetchNode(
  session: Session,
  path: Path,
  signal?: AbortSignal,
): Promise<{ data: unknown; clock: number; token: string }> {
  return askServer(session, queryAt(path), signal, (answer) => ({
    data: (shape(answer, [{ key: "node", alias: path }]) as { node: unknown }).node,
    clock: session.replica.clock,
    token: session.replica.token,
  }));
}
