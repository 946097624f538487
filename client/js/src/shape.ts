import { WinnowError } from "./error.js";
import { isReserved } from "./get.js";
import { branch, type Graph, isPresent, type Node, nodeAt, walk } from "./graph.js";
import { isObject } from "./json.js";
import { MAX, memberName } from "./key.js";
import { resolve } from "./link.js";
import type { QueryNode, QueryTree } from "./query.js";
import { fromValue, linkOf } from "./value.js";

// A small graph whose links lead back into it can expand exponentially with the query's depth.
const MAX_NODES = 5_000_000;

/** Turns a graph into plain data in the shape of a query, like the server's JSON. Unknown keys count as absent. */
export function shape(root: Graph, query: QueryTree): unknown {
  let nodeCount = 0;

  /** Returns the node that a query node reads: the target of its alias or of a link, or else `node` itself. */
  function targetOf(node: Node, wanted: QueryNode): Node {
    nodeCount++;
    if (nodeCount > MAX_NODES) throw new WinnowError("too_large", `the result has more than ${MAX_NODES} nodes`);
    const path = wanted.alias ?? (wanted.children && linkOf(node.value));
    return path ? resolve(root, path, !!wanted.children).node : node;
  }

  function rowsOf(graph: Graph, { key, end = MAX, count = 0 }: QueryNode): Node[] {
    const rows: Node[] = [];
    for (const node of walk(graph, key, end, count < 0)) {
      if (!isPresent(node) || (graph === root && isReserved(node))) continue;
      rows.push(node);
      if (rows.length === Math.abs(count)) break;
    }
    return count < 0 ? rows.reverse() : rows;
  }

  function shapeRow(node: Node, window: QueryNode): unknown {
    const target = targetOf(node, window);
    const rowIsWindow = window.children?.[0]?.end;
    // A dangling link is still a row, with every field null.
    const data =
      isPresent(target) || rowIsWindow
        ? shapeNode(target, window.children)
        : Object.fromEntries((window.children ?? []).map(({ key }) => [memberName(key), null]));
    return { $key: node.key, ...(isObject(data) ? data : { $value: data }) };
  }

  function shapeNode({ kids, value }: Node, subquery: QueryTree | undefined): unknown {
    const window = subquery?.[0];
    if (window?.end) return rowsOf(kids ?? [], window).map((node) => shapeRow(node, window));
    if (!kids) return value === undefined ? null : fromValue(value);
    const fields: QueryTree = subquery ?? rowsOf(kids, { key: "" });
    // Unlike assignment, fromEntries makes __proto__ a member like any other.
    return Object.fromEntries(
      fields.map((field) => {
        const target = targetOf(nodeAt(kids, field.key), field);
        return [memberName(field.key), shapeNode(target, field.children)];
      }),
    );
  }

  return shapeNode(branch("", root), query);
}
