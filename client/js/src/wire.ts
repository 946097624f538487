// The messages of the subprotocol winnow.v1.json.

import { branch, type Graph, leaf, type Node, put, range } from "./graph.js";
import { stringify } from "./json.js";
import { MAX } from "./key.js";
import type { QueryTree } from "./query.js";
import type { Value } from "./value.js";
import type { Edit } from "./write.js";

export interface Request {
  op: "hello" | "read" | "write" | "watch" | "unwatch";
  id: number;
  query?: QueryTree;
  write?: Edit;
  resume?: string;
  client?: string;
  seq?: number;
  after?: number;
  auth?: string;
}

/** A branch on the wire: the bounds of its known spans, and then each present key followed by its node. */
type Branch = [(string | null)[], ...unknown[]];

export interface Part {
  id: number;
  result?: Branch;
  change?: Branch;
  written?: number;
  error?: { code: string; message: string };
}

/** What a connection is told at one clock. */
export interface Frame {
  clock: number;
  token: string;
  parts?: Part[];
  reset?: boolean;
  forget?: boolean;
  settled?: number;
  heartbeat?: number;
  maxMessage?: number;
}

const encodeQuery = (query?: QueryTree): unknown =>
  query?.map(({ key, end, count, children }) => ({
    key,
    end: end === MAX ? null : end,
    count,
    children: encodeQuery(children),
  }));

export const encodeRequest = (request: Request): string => stringify({ ...request, query: encodeQuery(request.query) });

/** Returns the graph, at clock zero, of a result or a change. */
export function decodeBranch(encoded: Branch): Graph {
  const [bounds] = encoded;
  const spans: Node[] = [];
  const present: Node[] = [];
  for (let i = 0; i < bounds.length; i += 2) spans.push(range(bounds[i] as string, bounds[i + 1] ?? MAX));
  for (let i = 1; i < encoded.length; i += 2) {
    const key = encoded[i] as string;
    const node = encoded[i + 1];
    present.push(Array.isArray(node) ? branch(key, decodeBranch(node as Branch)) : leaf(key, node as Value));
  }
  // A span says nothing about the inside of a listed branch, so listed nodes replace it and are not merged with it.
  return put(spans, present, (_, listed) => listed);
}
