import { getWhole } from "./get.js";
import { type Graph, put } from "./graph.js";
import type { Path } from "./key.js";
import { predict } from "./predict.js";
import { under, type Wants } from "./query.js";
import { overlay, type Result, type Selection } from "./result.js";
import type { Call, Session } from "./session.js";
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

/** Asks the server, when there is a connection. `take` sees the client as the answer's frame leaves it. */
function ask<T>(
  session: Session,
  query: Wants,
  signal: AbortSignal | undefined,
  take: (answer: Graph) => T,
): Promise<T> {
  let call: Call;
  return abortable<T>(signal, (resolve, reject) => {
    const done = (outcome: Graph | Error) => {
      try {
        if (outcome instanceof Error) throw outcome;
        resolve(take(outcome));
      } catch (thrown) {
        reject(thrown);
      }
    };
    call = { query, done };
    session.call(call);
  }).finally(() => session.calls.delete(call));
}

export async function read(
  session: Session,
  selection: Selection,
  { notBefore, signal }: { notBefore?: number; signal?: AbortSignal },
): Promise<Result<unknown>> {
  const { replica } = session;
  const { query } = selection;
  const present = (graph: Graph, clock = replica.clock, stale = false) => {
    const confirmed = shape(graph, selection.wants);
    const edits = session.unreflected();
    const data = edits.length
      ? overlay(confirmed, edits.reduce(predict, put(replica.live(), graph)), selection)
      : confirmed;
    return { data, clock, stale, pending: data !== confirmed };
  };

  if (notBefore !== undefined) await abortable(signal, (resolve) => session.loaded.then(resolve));
  if (session.closed) throw session.closed;
  const covered = replica.clock >= (notBefore ?? 0) && replica.covered(query);
  if (covered) return present(covered.graph);
  const old = notBefore !== undefined && replica.recall(query, notBefore);
  if (old) return present(old.graph, old.clock, true);

  const rest = replica.live().length ? replica.uncovered(query) : query;
  // A window or a link may move while the request is on its way, and the rest of a query can be too
  // deep once it starts at a link's target. Asking for all of it settles both.
  const joined =
    rest !== query &&
    (await ask(session, rest, signal, (more) => {
      const whole = getWhole(put(replica.live(), more), query);
      return whole && present(whole);
    }).catch(() => undefined));
  return joined || ask(session, query, signal, (whole) => present(whole));
}

/** Reads a whole node from the server, without the pending writes. */
export function fetchNode(
  session: Session,
  path: Path,
  signal?: AbortSignal,
): Promise<{ data: unknown; clock: number; token: string }> {
  return ask(session, under(path), signal, (answer) => ({
    data: (shape(answer, [{ key: "node", alias: path }]) as { node: unknown }).node,
    clock: session.replica.clock,
    token: session.replica.token,
  }));
}
