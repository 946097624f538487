import { at, branch, empty, type Graph, isPresent, leaf, type Node, put, range, UNKNOWN, unite } from "./graph.js";
import { isInt64, narrow } from "./json.js";
import { MAX } from "./key.js";
import { linkOf } from "./value.js";
import { childrenOf, type Edit } from "./write.js";

/** Deleting under a row that does not exist must not conjure up the row. */
function creates(edit: Edit): boolean {
  if (!edit.merge) return !!edit.replace || edit.set !== undefined || edit.inc !== undefined;
  const children = childrenOf(edit);
  return !children.length || children.some(([, child]) => creates(child));
}

const isInteger = (n: unknown) => typeof n === "bigint" || Number.isSafeInteger(n);

/** Returns undefined if the server would refuse the sum. */
function plus(old: unknown, by: number | bigint): number | bigint | undefined {
  if (typeof old !== "number" && typeof old !== "bigint") return undefined;
  if (isInteger(old) && isInteger(by)) {
    const sum = BigInt(old) + BigInt(by);
    return isInt64(sum) ? narrow(sum) : undefined;
  }
  const sum = Number(old) + Number(by);
  return Number.isFinite(sum) ? sum : undefined;
}

/** Returns the change that an edit makes to a node, or undefined if it will be refused. */
function change(old: Node, edit: Edit): Graph | undefined {
  const unknown = old.clock === UNKNOWN;
  if (edit.delete) return [range(old.key, old.end)];
  if (edit.set !== undefined) return [leaf(old.key, edit.set)];
  if (edit.inc !== undefined) {
    const sum = plus(isPresent(old) ? old.value : 0, edit.inc);
    return unknown ? [] : sum === undefined ? undefined : [leaf(old.key, sum)];
  }
  if (edit.merge && linkOf(old.value)) return undefined;
  if (!(edit.merge && old.kids) && !creates(edit)) return [];
  const held = edit.merge && (unknown ? [] : old.kids);
  const inside = changes(held ?? empty(), edit);
  return inside && [branch(old.key, held ? inside : put(empty(), inside))];
}

function changes(held: Graph, edit: Edit): Graph | undefined {
  const each = childrenOf(edit).map(([key, child]) => change(at(held, key), child));
  return each.includes(undefined) ? undefined : unite(each as Graph[]);
}

/**
 * Returns a graph at clock zero as the server would leave it after a write, as far as the graph can
 * tell. Conditions are taken to hold. A write that it shows to be refused changes nothing.
 */
export function predict(graph: Graph, edit: Edit): Graph {
  const held = edit.replace ? put(graph, [range("", "$"), range("%", MAX)]) : graph;
  const made = childrenOf(edit).some(([key]) => key[0] === "$") ? undefined : changes(held, edit);
  return made ? put(held, made) : graph;
}

/** Remembers its last prediction, so that one more write in a long queue costs only that write. */
export class Predictor {
  #base?: Graph;
  #edits: readonly Edit[] = [];
  #predicted: Graph = [];

  after(base: Graph, edits: readonly Edit[]): Graph {
    const extending = base === this.#base && this.#edits.every((edit, i) => edit === edits[i]);
    this.#predicted = edits
      .slice(extending ? this.#edits.length : 0)
      .reduce(predict, extending ? this.#predicted : base);
    this.#base = base;
    this.#edits = edits;
    return this.#predicted;
  }
}
