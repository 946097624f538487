// Predicts what the server will make of a write, so that results can show the write before it is answered.

import { branch, empty, type Graph, isPresent, leaf, type Node, nodeAt, put, putAll, range, UNKNOWN } from "./graph.js";
import { isInt64, narrow } from "./json.js";
import { MAX } from "./key.js";
import { linkOf } from "./value.js";
import { childrenOf, type Edit } from "./write.js";

/** Whether an edit creates its node if that is absent. A merge that only deletes children does not. */
function creates(edit: Edit): boolean {
  if (!edit.merge) return !!edit.replace || edit.set !== undefined || edit.inc !== undefined;
  const children = childrenOf(edit);
  return !children.length || children.some(([, child]) => creates(child));
}

const isInteger = (n: unknown) => typeof n === "bigint" || Number.isSafeInteger(n);

/** Returns the sum, or undefined if the server would refuse the increment. */
function increment(old: unknown, by: number | bigint): number | bigint | undefined {
  if (typeof old !== "number" && typeof old !== "bigint") return undefined;
  if (isInteger(old) && isInteger(by)) {
    const sum = BigInt(old) + BigInt(by);
    return isInt64(sum) ? narrow(sum) : undefined;
  }
  const sum = Number(old) + Number(by);
  return Number.isFinite(sum) ? sum : undefined;
}

/** Returns the change that an edit makes to a node, or undefined if the server will refuse the edit. */
function changeToNode(old: Node, edit: Edit): Graph | undefined {
  if (edit.delete) return [range(old.key, old.end)];
  if (edit.set !== undefined) return [leaf(old.key, edit.set)];
  if (edit.inc === undefined) return changeToBranch(old, edit);
  if (old.clock === UNKNOWN) return [];
  const sum = increment(isPresent(old) ? old.value : 0, edit.inc);
  return sum === undefined ? undefined : [leaf(old.key, sum)];
}

/** Does the work of `changeToNode` for a merge, a replacement or a bare condition. */
function changeToBranch(old: Node, edit: Edit): Graph | undefined {
  // The server does not write through links.
  if (edit.merge && linkOf(old.value)) return undefined;
  const mergesIntoBranch = edit.merge && old.kids;
  if (!mergesIntoBranch && !creates(edit)) return [];

  // A merge keeps the other children, whether they are known or not.
  if (edit.merge && (old.kids || old.clock === UNKNOWN)) {
    const change = changeToChildren(old.kids ?? [], edit);
    return change && [branch(old.key, change)];
  }
  // Otherwise the branch is new, so all its other keys are absent.
  const change = changeToChildren(empty(), edit);
  return change && [branch(old.key, put(empty(), change))];
}

function changeToChildren(children: Graph, edit: Edit): Graph | undefined {
  const changes = childrenOf(edit).map(([key, child]) => changeToNode(nodeAt(children, key), child));
  return changes.includes(undefined) ? undefined : putAll(changes as Graph[]);
}

/**
 * Applies a write to a graph at clock zero, as far as the graph can tell its effect. Conditions are assumed
 * to hold. If the graph shows that the server will refuse the write, the graph is returned unchanged.
 */
export function predict(graph: Graph, edit: Edit): Graph {
  // The server's `$` keys take no writes, and replacing the root leaves them in place.
  if (childrenOf(edit).some(([key]) => key[0] === "$")) return graph;
  const base = edit.replace ? put(graph, [range("", "$"), range("%", MAX)]) : graph;
  const change = changeToChildren(base, edit);
  return change ? put(base, change) : graph;
}

/** Remembers its last prediction, so that adding a write to a long queue costs only that write. */
export class Predictor {
  #base?: Graph;
  #edits: readonly Edit[] = [];
  #predicted: Graph = [];

  apply(base: Graph, edits: readonly Edit[]): Graph {
    const extendsLast = base === this.#base && this.#edits.every((edit, i) => edit === edits[i]);
    const remaining = extendsLast ? edits.slice(this.#edits.length) : edits;
    this.#predicted = remaining.reduce(predict, extendsLast ? this.#predicted : base);
    this.#base = base;
    this.#edits = edits;
    return this.#predicted;
  }
}
