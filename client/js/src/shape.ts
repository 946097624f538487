import { WinnowError } from "./error.js";
import { isReserved } from "./get.js";
import { at, branch, type Graph, isPresent, type Node, walk } from "./graph.js";
import { isObject } from "./json.js";
import { MAX, memberOf } from "./key.js";
import { resolve } from "./link.js";
import type { Want, Wants } from "./query.js";
import { fromValue, linkOf } from "./value.js";

// A small graph whose links lead back into it can expand exponentially with the query's depth.
const MAX_NODES = 5_000_000;

/** Gives a graph the shape of a query, as the server's JSON has it. What is unknown is absent. */
export function shape(root: Graph, query: Wants): unknown {
  let nodes = 0;

  function follow(node: Node, want: Want): Node {
    if (++nodes > MAX_NODES) throw new WinnowError("too_large", `the result has more than ${MAX_NODES} nodes`);
    const path = want.alias ?? (want.children && linkOf(node.value));
    return path ? resolve(root, path, !!want.children).node : node;
  }

  function rows(graph: Graph, { key, end = MAX, count = 0 }: Want): Node[] {
    const found: Node[] = [];
    for (const node of walk(graph, key, end, count < 0)) {
      if (isPresent(node) && !(graph === root && isReserved(node)) && found.push(node) === Math.abs(count)) break;
    }
    return count < 0 ? found.reverse() : found;
  }

  function row(node: Node, window: Want): unknown {
    const target = follow(node, window);
    // A link that dangles still holds its place, with every field null.
    const data =
      isPresent(target) || window.children?.[0]?.end
        ? part(target, window.children)
        : Object.fromEntries((window.children ?? []).map(({ key }) => [memberOf(key), null]));
    return { $key: node.key, ...(isObject(data) ? data : { $value: data }) };
  }

  function part({ kids, value }: Node, wants: Wants | undefined): unknown {
    const window = wants?.[0];
    if (window?.end) return rows(kids ?? [], window).map((node) => row(node, window));
    if (!kids) return value === undefined ? null : fromValue(value);
    const fields: Wants = wants ?? rows(kids, { key: "" });
    // Unlike assignment, this makes __proto__ a member like any other.
    return Object.fromEntries(
      fields.map((want) => [memberOf(want.key), part(follow(at(kids, want.key), want), want.children)]),
    );
  }

  return part(branch("", root), query);
}
