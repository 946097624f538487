// Answers a query from a graph: splits it into the nodes that the graph knows, and a query for the rest.

import { type Graph, isPresent, type Node, nodeAt, putAll, UNKNOWN, walk } from "./graph.js";
import { isBelow, type Path } from "./key.js";
import { resolve } from "./link.js";
import { EVERY_ROW, type QueryNode, type QueryTree, queryAt, union } from "./query.js";
import { linkOf } from "./value.js";

export interface PartialAnswer {
  /** The nodes that match. A link and its target are each at their own path. */
  known: Graph;
  /** The query for the rest. It is empty if the answer is complete. */
  unknown: QueryTree;
}

/** Whether a top-level node is among the server's `$` keys, which are never rows. */
export const isReserved = (node: Node): boolean => node.key[0] === "$" && !isBelow("%", node.end);

/**
 * Answers a query that has no aliases. Data older than `notBefore` counts as unknown. A counted range ends
 * at its last row, or at the first unknown keys. It throws only for a cycle of links.
 */
export function get(root: Graph, query: QueryTree, notBefore = 0): PartialAnswer {
  // Each function below returns the nodes that it finds, and adds to `missing` what it cannot answer at
  // its own level. What lies behind a link has a path from the root, so it goes to these two lists instead.
  const targets: Graph[] = [];
  const unknown: QueryNode[] = [];
  // Following each link once for each subquery keeps the work linear when many links lead to one place.
  const followed = new Map<QueryTree, Set<string>>();

  const isKnown = (node: Node) => node.clock >= notBefore;

  function follow(link: Path, subquery: QueryTree) {
    const linkId = JSON.stringify(link);
    const seen = followed.get(subquery) ?? new Set();
    if (seen.has(linkId)) return;
    seen.add(linkId);
    followed.set(subquery, seen);

    const { path, node, hops } = resolve(root, link, true, notBefore);
    const missing: QueryNode[] = [];
    const found = node.kids ? readBranch(node.kids, subquery, missing) : [];
    if (node.clock === UNKNOWN || missing.length) unknown.push(...queryAt(path, node.kids ? missing : subquery));
    // The answer includes every node on the way, so that the link can be followed in the answer alone.
    for (const hop of hops) {
      const innermost = hop === hops.at(-1) ? found : [];
      targets.push(hop.reduceRight<Graph>((kids, step) => [step.kids ? { ...step, kids } : step], innermost));
    }
  }

  function readNode(node: Node, { children }: QueryNode, missing: QueryNode[]): Node {
    const link = linkOf(node.value);
    if (link && children) follow(link, children);
    if (!node.kids) return node;
    const missingInside: QueryNode[] = [];
    const kids = readBranch(node.kids, children ?? EVERY_ROW, missingInside);
    if (missingInside.length) missing.push({ key: node.key, children: missingInside });
    return { ...node, kids };
  }

  /** Reads every row of a range. Neighbouring unknown nodes become one missing range. */
  function readRange(graph: Graph, wanted: QueryNode, end: string, missing: QueryNode[]): Graph {
    const found: Node[] = [];
    let gap: QueryNode | undefined;
    for (const node of walk(graph, wanted.key, end)) {
      if (isSkipped(graph, node)) continue;
      if (isKnown(node)) {
        gap = undefined;
        found.push(readNode(node, wanted, missing));
      } else if (gap) {
        gap.end = node.end;
      } else {
        gap = { ...wanted, key: node.key, end: node.end, count: undefined };
        missing.push(gap);
      }
    }
    return found;
  }

  /** Reads the first or last rows of a range. Unknown keys may hold any number of rows, so reading stops there. */
  function readCounted(graph: Graph, wanted: QueryNode, end: string, missing: QueryNode[]): Graph {
    const found: Node[] = [];
    let count = wanted.count as number;
    const reverse = count < 0;
    for (const node of walk(graph, wanted.key, end, reverse)) {
      if (isSkipped(graph, node)) continue;
      if (!isKnown(node)) {
        missing.push(reverse ? { ...wanted, end: node.end, count } : { ...wanted, key: node.key, count });
        break;
      }
      found.push(readNode(node, wanted, missing));
      if (isPresent(node)) count -= Math.sign(count);
      if (!count) break;
    }
    return reverse ? found.reverse() : found;
  }

  /** A range over the root neither returns the server's keys nor needs to know them. */
  function isSkipped(graph: Graph, node: Node): boolean {
    return graph === root && isReserved(node) && (isPresent(node) || !isKnown(node));
  }

  function readBranch(graph: Graph, level: QueryTree, missing: QueryNode[]): Graph {
    return putAll(
      level.map((wanted) => {
        if (wanted.end && wanted.count) return readCounted(graph, wanted, wanted.end, missing);
        if (wanted.end) return readRange(graph, wanted, wanted.end, missing);
        const node = nodeAt(graph, wanted.key);
        if (isKnown(node)) return [readNode(node, wanted, missing)];
        missing.push(wanted);
        return [];
      }),
    );
  }

  const direct = readBranch(root, query, unknown);
  return { known: putAll([direct, putAll(targets)]), unknown: union(unknown) };
}

/**
 * Returns the answer only if it is complete. A cycle counts as incomplete, since the cached links may be
 * out of date.
 */
export function getComplete(root: Graph, query: QueryTree, notBefore = 0): Graph | undefined {
  try {
    const { known, unknown } = get(root, query, notBefore);
    return unknown.length || !known.length ? undefined : known;
  } catch {
    return undefined;
  }
}
