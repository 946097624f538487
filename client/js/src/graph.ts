// The clocked range tree. Graphs are immutable, so a changed graph shares its other nodes with the original.
// Nodes are stored in IndexedDB as they are, so their fields are part of the stored format.

import { isBelow, MAX, maxKey, minKey, successor } from "./key.js";
import type { Value } from "./value.js";

/** What is known of the keys `[key, end)`: a leaf if it has a value, a branch if it has kids, or else absence. */
export interface Node {
  readonly key: string;
  readonly end: string;
  /** A branch's clock is never below any clock inside the branch. */
  readonly clock: number;
  readonly value?: Value;
  readonly kids?: Graph;
}

/** Nodes in ascending order, which do not overlap. The keys between them are unknown. */
export type Graph = readonly Node[];

/** The clock of the placeholder nodes that `walk` and `nodeAt` return for unknown keys. */
export const UNKNOWN = -1;

export const range = (key: string, end: string, clock = 0): Node => ({ key, end, clock });
export const leaf = (key: string, value: Value, clock = 0): Node => ({ key, end: successor(key), clock, value });
export const branch = (key: string, kids: Graph, clock = 0): Node => ({ key, end: successor(key), clock, kids });
/** Returns the graph in which every key is known to be absent. */
export const empty = (clock = 0): Graph => [range("", MAX, clock)];
export const isPresent = (node: Node): boolean => node.kids !== undefined || node.value !== undefined;

const clip = (node: Node, from: string, to: string) =>
  isPresent(node) ? node : range(maxKey(node.key, from), minKey(node.end, to), node.clock);

/** Returns the index of the first node that ends above `key`. */
function search(graph: Graph, key: string): number {
  let low = 0;
  let high = graph.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBelow(key, (graph[middle] as Node).end)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Returns the node for exactly one key, whether that key is present, absent or unknown. */
export function nodeAt(graph: Graph, key: string): Node {
  const node = graph[search(graph, key)];
  if (!node || isBelow(key, node.key)) return range(key, successor(key), UNKNOWN);
  return isPresent(node) ? node : range(key, successor(key), node.clock);
}

/** Yields nodes that cover `[from, to)` exactly. Each gap in the graph is yielded as a range at the clock `UNKNOWN`. */
export function walk(graph: Graph, from: string, to: string, reverse = false): Generator<Node> {
  return reverse ? walkDown(graph, from, to) : walkUp(graph, from, to);
}

function* walkUp(graph: Graph, from: string, to: string): Generator<Node> {
  let i = search(graph, from);
  let position = from;
  while (isBelow(position, to)) {
    let node = graph[i];
    if (!node || isBelow(position, node.key)) node = range(position, node?.key ?? MAX, UNKNOWN);
    else i++;
    const piece = clip(node, position, to);
    yield piece;
    position = piece.end;
  }
}

function* walkDown(graph: Graph, from: string, to: string): Generator<Node> {
  let i = search(graph, to);
  if (!isBelow(graph[i]?.key ?? MAX, to)) i--;
  let position = to;
  while (isBelow(from, position)) {
    let node = graph[i];
    if (!node || isBelow(node.end, position)) node = range(node?.end ?? "", position, UNKNOWN);
    else i--;
    const piece = clip(node, from, position);
    yield piece;
    position = piece.key;
  }
}

/** Adds a node above all of `nodes`. Adjacent absent ranges with the same clock are joined. */
function append(nodes: Node[], node: Node): void {
  const last = nodes.at(-1);
  if (last && !isPresent(last) && !isPresent(node) && last.clock === node.clock && last.end === node.key) {
    nodes[nodes.length - 1] = range(last.key, node.end, node.clock);
  } else {
    nodes.push(node);
  }
}

/** Merges two nodes that cover the same key. */
function mergeByClock(old: Node, incoming: Node): Node {
  if (old.clock === UNKNOWN) return incoming;
  if (old.kids && incoming.kids) {
    return branch(old.key, put(old.kids, incoming.kids), Math.max(old.clock, incoming.clock));
  }
  // When a branch wins over a leaf or an absence, the loser still tells that the key had no children at its clock.
  if (old.clock > incoming.clock) return old.kids ? { ...old, kids: put(old.kids, empty(incoming.clock)) } : old;
  return incoming.kids ? { ...incoming, kids: put(empty(old.clock), incoming.kids) } : incoming;
}

/** Merges a change into a graph, key by key. The higher clock wins, and the change wins a tie. */
export function put(base: Graph, change: Graph, merge = mergeByClock): Graph {
  if (!base.length || base === change) return change;
  if (!change.length) return base;
  const merged: Node[] = [];
  // `merged` is complete below this key.
  let position = "";

  // Copies the part of `base` that the change leaves alone. Only its first and last nodes can need clipping.
  const copyUpTo = (to: string) => {
    if (position === to) return;
    const first = search(base, position);
    const last = search(base, to);
    for (let i = first; i <= last; i++) {
      const node = base[i] as Node;
      if (i > first && i < last) merged.push(node);
      else if (node && isBelow(node.key, to)) append(merged, clip(node, position, to));
    }
  };

  for (const incoming of change) {
    copyUpTo(incoming.key);
    for (const old of walk(base, incoming.key, incoming.end)) {
      append(merged, clip(merge(old, incoming), old.key, old.end));
    }
    position = incoming.end;
  }
  copyUpTo(MAX);
  return merged;
}

/** Merges graphs in order. It merges by halves, since merging many small graphs one by one takes quadratic time. */
export function putAll(graphs: readonly Graph[]): Graph {
  if (graphs.length < 2) return graphs[0] ?? [];
  const half = graphs.length >> 1;
  return put(putAll(graphs.slice(0, half)), putAll(graphs.slice(half)));
}

/** Returns a graph in which every node has the given clock. */
export function withClock(graph: Graph, clock: number): Graph {
  const nodes: Node[] = [];
  for (const node of graph) {
    append(nodes, node.kids ? { ...node, clock, kids: withClock(node.kids, clock) } : { ...node, clock });
  }
  return nodes;
}
