import { get } from "./get.js";
import type { Graph } from "./graph.js";
import { keepIdentity } from "./identity.js";
import { parseQuery, type QueryTree, withoutAliases } from "./query.js";
import { shape } from "./shape.js";

export interface Result<T> {
  /** The data, in the shape of the query. Do not change it: later results share its parts. */
  readonly data: T;
  /** The clock at which the data, without the pending writes, was true. Pass it to `$if`. */
  readonly clock: number;
  /** The data may have changed on the server without the client being told. */
  readonly stale: boolean;
  /** The data shows writes that the server may yet refuse. */
  readonly pending: boolean;
}

export interface CompiledQuery {
  /** The query as it was written, with its aliases. It gives a result its shape. */
  layout: QueryTree;
  /** The query without aliases, which is what the server and the replica answer. */
  query: QueryTree;
}

export function compileQuery(form: unknown): CompiledQuery {
  const layout = parseQuery(form);
  return { layout, query: withoutAliases(layout) };
}

/** Returns a query's data in a predicted graph. If the prediction changes nothing, it returns `confirmed` itself. */
export function overlay(confirmed: unknown, predicted: Graph, { layout, query }: CompiledQuery): unknown {
  try {
    return keepIdentity(confirmed, shape(get(predicted, query).known, layout));
  } catch {
    // A pending write closes a cycle of links. If that write succeeds, the server will report the cycle.
    return confirmed;
  }
}
