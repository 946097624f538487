import { type Graph, put } from "./graph.js";

const MAX_TOKENS = 256;

/** Estimates the bytes that a graph holds. */
function sizeOf(graph: Graph): number {
  let size = 0;
  for (const { key, value, kids } of graph) {
    const text = typeof value === "object" ? JSON.stringify(value) : typeof value === "string" ? value : "";
    size += 100 + 2 * key.length + text.length + (kids ? sizeOf(kids) : 0);
  }
  return size;
}

/**
 * What the client has seen and no watch keeps current, each part with the clock at which it was true.
 * When the young generation has grown to half the limit it replaces the old one, so eviction needs no
 * record of use on each node.
 */
export class Cache {
  /** The resume tokens of the latest clocks in it. */
  tokens = new Map<number, string>();
  #limit: number;
  #young: Graph = [];
  #old: Graph = [];
  #youngSize = 0;
  #oldSize = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  all(): Graph {
    return put(this.#old, this.#young);
  }

  keep(graph: Graph): void {
    this.#young = put(this.#young, graph);
    // The sum counts twice what was seen twice, so it only says when to measure.
    this.#youngSize += sizeOf(graph);
    if (this.#youngSize > this.#limit / 2) this.#youngSize = sizeOf(this.#young);
    if (this.#youngSize > this.#limit / 2) {
      [this.#old, this.#oldSize, this.#young, this.#youngSize] = [this.#young, this.#youngSize, [], 0];
    }
    if (this.#youngSize + this.#oldSize > this.#limit) [this.#old, this.#oldSize] = [[], 0];
  }

  /** Keeps a graph whatever the limit, which it raises. */
  makeRoomFor(graph: Graph): void {
    this.#limit += 2 * sizeOf(graph);
    this.keep(graph);
  }

  noteToken(clock: number, token: string): void {
    this.tokens.set(clock, token);
    if (this.tokens.size > MAX_TOKENS) this.tokens.delete(Math.min(...this.tokens.keys()));
  }

  clear(): void {
    this.#young = this.#old = [];
    this.#youngSize = this.#oldSize = 0;
    this.tokens.clear();
  }
}
