// The clocked range tree. Graphs are never changed, so they share whatever a change leaves alone.

import { after, below, greatest, least, MAX } from "./key.js";
import type { Value } from "./value.js";

/** What is known of the keys `[key, end)`: a leaf if it has a value, a branch if it has kids, or else absence. */
export interface Node {
  readonly key: string;
  readonly end: string;
  /** That of a branch is never below any clock inside it. */
  readonly clock: number;
  readonly value?: Value;
  readonly kids?: Graph;
}

/** Nodes that ascend and do not overlap. The keys between them are unknown. */
export type Graph = readonly Node[];

/** The clock of the nodes that `walk` and `at` make up for unknown keys. */
export const UNKNOWN = -1;

export const range = (key: string, end: string, clock = 0): Node => ({ key, end, clock });
export const leaf = (key: string, value: Value, clock = 0): Node => ({ key, end: after(key), clock, value });
export const branch = (key: string, kids: Graph, clock = 0): Node => ({ key, end: after(key), clock, kids });
export const empty = (clock = 0): Graph => [range("", MAX, clock)];
export const isPresent = (node: Node): boolean => node.kids !== undefined || node.value !== undefined;

const clip = (node: Node, from: string, to: string) =>
  isPresent(node) ? node : range(greatest(node.key, from), least(node.end, to), node.clock);

/** Returns the index of the first node that ends above `key`. */
function search(graph: Graph, key: string): number {
  let low = 0;
  for (let high = graph.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (below(key, (graph[middle] as Node).end)) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function at(graph: Graph, key: string): Node {
  const node = graph[search(graph, key)];
  if (!node || below(key, node.key)) return range(key, after(key), UNKNOWN);
  return isPresent(node) ? node : range(key, after(key), node.clock);
}

/** Yields the nodes that make up `[from, to)`, clipped to it, and those that are unknown too. */
export function* walk(graph: Graph, from: string, to: string, reverse = false): Generator<Node> {
  let i = search(graph, reverse ? to : from);
  if (reverse && !below(graph[i]?.key ?? MAX, to)) i--;
  while (below(from, to)) {
    let node = graph[i];
    if (reverse && (!node || below(node.end, to))) node = range(node?.end ?? "", to, UNKNOWN);
    else if (!reverse && (!node || below(from, node.key))) node = range(from, node?.key ?? MAX, UNKNOWN);
    else i += reverse ? -1 : 1;
    const piece = clip(node as Node, from, to);
    yield piece;
    if (reverse) to = piece.key;
    else from = piece.end;
  }
}

/** Adds a node above all of `nodes`, as part of the last if they are ranges that say the same. */
export function append(nodes: Node[], node: Node): void {
  const last = nodes.at(-1);
  if (last && !isPresent(last) && !isPresent(node) && last.clock === node.clock && last.end === node.key) {
    nodes[nodes.length - 1] = range(last.key, node.end, node.clock);
  } else nodes.push(node);
}

function meet(old: Node, news: Node): Node {
  if (old.clock === UNKNOWN) return news;
  if (old.kids && news.kids) return branch(old.key, put(old.kids, news.kids), Math.max(old.clock, news.clock));
  if (old.clock > news.clock) return old.kids ? { ...old, kids: put(old.kids, empty(news.clock)) } : old;
  // What a branch replaces had no children, and that stays known.
  return news.kids ? { ...news, kids: put(empty(old.clock), news.kids) } : news;
}

/** Merges a change into a graph, key by key. The higher clock wins, and the change wins a tie. */
export function put(held: Graph, change: Graph, merge = meet): Graph {
  if (!held.length || held === change) return change;
  if (!change.length) return held;
  const merged: Node[] = [];
  let done = "";
  const keepUpTo = (to: string) => {
    const first = search(held, done);
    const last = search(held, to);
    for (let i = first; i <= last && done !== to; i++) {
      const node = held[i] as Node;
      if (i > first && i < last) merged.push(node);
      else if (node && below(node.key, to)) append(merged, clip(node, done, to));
    }
  };
  for (const news of change) {
    keepUpTo(news.key);
    for (const old of walk(held, news.key, news.end)) append(merged, clip(merge(old, news), old.key, old.end));
    done = news.end;
  }
  keepUpTo(MAX);
  return merged;
}

/** Merges graphs in order. Doing so by halves keeps many small ones from costing the square of their number. */
export function unite(graphs: readonly Graph[]): Graph {
  const half = graphs.length >> 1;
  return half ? put(unite(graphs.slice(0, half)), unite(graphs.slice(half))) : (graphs[0] ?? []);
}

/** Returns a graph in which everything has one clock. */
export function stamp(graph: Graph, clock: number): Graph {
  const stamped: Node[] = [];
  for (const node of graph) {
    append(stamped, node.kids ? { ...node, clock, kids: stamp(node.kids, clock) } : { ...node, clock });
  }
  return stamped;
}
