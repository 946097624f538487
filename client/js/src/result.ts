import { get } from "./get.js";
import type { Graph } from "./graph.js";
import { keepIdentity } from "./identity.js";
import { parseQuery, plain, type Wants } from "./query.js";
import { shape } from "./shape.js";

export interface Result<T> {
  /** It has the shape of the query. Do not change it: later results share its parts. */
  readonly data: T;
  /** When the data, less the pending writes, was true. Pass it to `$if`. */
  readonly clock: number;
  /** It may have changed on the server without the client hearing. */
  readonly stale: boolean;
  /** It shows writes which the server may yet refuse. */
  readonly pending: boolean;
}

/** A query as it shapes a result, and as it is sent. */
export interface Selection {
  wants: Wants;
  query: Wants;
}

export function select(form: unknown): Selection {
  const wants = parseQuery(form);
  return { wants, query: plain(wants) };
}

/** Returns the data in a prediction. That is the server's `data` itself, unless they differ. */
export function overlay(data: unknown, predicted: Graph, { wants, query }: Selection): unknown {
  try {
    return keepIdentity(data, shape(get(predicted, query).known, wants));
  } catch {
    // A cycle is for the server to report, should the write that closes it succeed.
    return data;
  }
}
