import { WinnowError } from "./error.js";
import { at, branch, type Graph, type Node, range, UNKNOWN } from "./graph.js";
import type { Path } from "./key.js";
import { linkOf } from "./value.js";

const MAX_HOPS = 256;

/** Where a path leads once links are followed. */
export interface Target {
  path: Path;
  /** What is there. Below a value, an absent key or an unknown one, it is absent or unknown. */
  node: Node;
  /** For each hop, the nodes from the root to where it stopped. */
  trails: Node[][];
}

export function resolve(root: Graph, start: Path, followLast: boolean, notBefore = 0): Target {
  const trails: Node[][] = [];
  for (let path = start; trails.length <= MAX_HOPS; ) {
    const trail: Node[] = [];
    trails.push(trail);
    let node = branch("", root, notBefore);
    while (node.kids && trail.length < path.length) {
      node = at(node.kids, path[trail.length] as string);
      if (node.clock < notBefore) return { path, trails, node: range("", "", UNKNOWN) };
      trail.push(node);
    }
    const link = linkOf(node.value);
    const rest = path.slice(trail.length);
    if (!link || !(rest.length || followLast)) return { path, trails, node: rest.length ? range("", "") : node };
    path = [...link, ...rest];
  }
  throw new WinnowError("link_cycle", `the links from /${start.join("/")} have no end; point one of them elsewhere`);
}
