import { type Graph, put } from "./graph.js";
import type { Value } from "./value.js";

const MAX_TOKENS = 256;

function valueSize(value: Value | undefined): number {
  if (typeof value === "object") return JSON.stringify(value).length;
  return typeof value === "string" ? value.length : 0;
}

/** Estimates the bytes that a graph holds. */
function sizeOf(graph: Graph): number {
  let size = 0;
  for (const { key, value, kids } of graph) {
    size += 100 + 2 * key.length + valueSize(value) + (kids ? sizeOf(kids) : 0);
  }
  return size;
}

/**
 * The data that the client has seen but no watch keeps current. Each node has the clock at which it was true.
 *
 * There are two generations. When the young one has grown to half the limit it replaces the old one, so
 * eviction does not have to track the use of each node.
 */
export class Cache {
  /** The resume tokens of the latest cached clocks. */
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

  add(graph: Graph): void {
    this.#young = put(this.#young, graph);
    // The running sum counts data twice if it was added twice, so it only tells when to measure.
    this.#youngSize += sizeOf(graph);
    if (this.#youngSize > this.#limit / 2) this.#youngSize = sizeOf(this.#young);
    if (this.#youngSize > this.#limit / 2) {
      this.#old = this.#young;
      this.#oldSize = this.#youngSize;
      this.#young = [];
      this.#youngSize = 0;
    }
    if (this.#youngSize + this.#oldSize > this.#limit) {
      this.#old = [];
      this.#oldSize = 0;
    }
  }

  /** Adds a graph, and raises the limit so that the graph fits. */
  addBeyondLimit(graph: Graph): void {
    this.#limit += 2 * sizeOf(graph);
    this.add(graph);
  }

  addToken(clock: number, token: string): void {
    this.tokens.set(clock, token);
    if (this.tokens.size > MAX_TOKENS) this.tokens.delete(Math.min(...this.tokens.keys()));
  }

  clear(): void {
    this.#old = [];
    this.#oldSize = 0;
    this.#young = [];
    this.#youngSize = 0;
    this.tokens.clear();
  }
}
