import { WinnowError } from "./error.js";
import { branch, type Graph, type Node, nodeAt, range, UNKNOWN } from "./graph.js";
import type { Path } from "./key.js";
import { linkOf } from "./value.js";

const MAX_HOPS = 256;

/** Where a path leads once links are followed. */
export interface Target {
  path: Path;
  /** The node at `path`. It is absent below a leaf or an absent key, and unknown below an unknown key. */
  node: Node;
  /** For each hop, the nodes from the root to where that hop stopped. */
  hops: Node[][];
}

/**
 * Walks a path from the root, and follows the links on the way. A link at its end is followed only with
 * `followLast`.
 */
export function resolve(root: Graph, start: Path, followLast: boolean, notBefore = 0): Target {
  const hops: Node[][] = [];
  let path = start;
  while (hops.length <= MAX_HOPS) {
    const visited: Node[] = [];
    hops.push(visited);
    let node = branch("", root, notBefore);
    while (node.kids && visited.length < path.length) {
      node = nodeAt(node.kids, path[visited.length] as string);
      if (node.clock < notBefore) return { path, hops, node: range("", "", UNKNOWN) };
      visited.push(node);
    }
    const link = linkOf(node.value);
    const rest = path.slice(visited.length);
    if (!link) return { path, hops, node: rest.length ? range("", "") : node };
    if (!rest.length && !followLast) return { path, hops, node };
    path = [...link, ...rest];
  }
  throw new WinnowError("link_cycle", `the links from /${start.join("/")} have no end; point one of them elsewhere`);
}
