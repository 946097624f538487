import { at, type Graph, isPresent, type Node, UNKNOWN, unite, walk } from "./graph.js";
import { below, type Path } from "./key.js";
import { resolve } from "./link.js";
import { EVERY_ROW, under, union, type Want, type Wants } from "./query.js";
import { linkOf } from "./value.js";

export interface Answer {
  /** The nodes that match, with links and their targets each at their own path. */
  known: Graph;
  /** Asks for the rest. It is empty if the answer is complete. */
  unknown: Wants;
}

/** Whether a top-level node is among the server's keys, which are never rows. */
export const isReserved = (node: Node): boolean => node.key[0] === "$" && !below("%", node.end);

/**
 * Answers a query without aliases. Data older than `notBefore` is unknown. A counted range ends at its
 * last row, or at the first keys that are unknown. The only error is a cycle of links.
 */
export function get(root: Graph, query: Wants, notBefore = 0): Answer {
  const targets: Graph[] = [];
  const unknown: Want[] = [];
  const followed = new Map<Wants, Set<string>>();

  // Following each link once for each query keeps the work linear when many lead to one place.
  function follow(link: Path, wants: Wants) {
    const seen = followed.get(wants) ?? new Set();
    if (seen.has(JSON.stringify(link))) return;
    followed.set(wants, seen.add(JSON.stringify(link)));
    const { path, node, trails } = resolve(root, link, true, notBefore);
    const missing: Want[] = [];
    const found = node.kids ? read(node.kids, wants, missing) : [];
    if (node.clock === UNKNOWN || missing.length) unknown.push(...under(path, node.kids ? missing : wants));
    for (const trail of trails) {
      const inner = trail === trails.at(-1) ? found : [];
      targets.push(trail.reduceRight<Graph>((kids, step) => [step.kids ? { ...step, kids } : step], inner));
    }
  }

  function descend(node: Node, { children }: Want, missing: Want[]): Node {
    const link = linkOf(node.value);
    if (link && children) follow(link, children);
    if (!node.kids) return node;
    const inside: Want[] = [];
    const kids = read(node.kids, children ?? EVERY_ROW, inside);
    if (inside.length) missing.push({ key: node.key, children: inside });
    return { ...node, kids };
  }

  function rows(graph: Graph, want: Want, end: string, missing: Want[]): Graph {
    const found: Node[] = [];
    let left = want.count ?? 0;
    const reverse = left < 0;
    let gap: Want | undefined;
    for (const node of walk(graph, want.key, end, reverse)) {
      const known = node.clock >= notBefore;
      if (graph === root && isReserved(node) && (isPresent(node) || !known)) continue;
      if (known) {
        gap = undefined;
        found.push(descend(node, want, missing));
        if (!isPresent(node) || !left) continue;
        left -= Math.sign(left);
        if (!left) break;
      } else if (gap) gap.end = node.end;
      else {
        gap = { ...want, key: reverse ? want.key : node.key, end: left > 0 ? end : node.end, count: left || undefined };
        missing.push(gap);
        if (left) break;
      }
    }
    return reverse ? found.reverse() : found;
  }

  function read(graph: Graph, wants: Wants, missing: Want[]): Graph {
    return unite(
      wants.map((want) => {
        if (want.end) return rows(graph, want, want.end, missing);
        const node = at(graph, want.key);
        if (node.clock >= notBefore) return [descend(node, want, missing)];
        missing.push(want);
        return [];
      }),
    );
  }

  const direct = read(root, query, unknown);
  return { known: unite([direct, unite(targets)]), unknown: union(unknown) };
}

/** Returns the whole answer, if the graph has it. A cycle among old links may be none on the server. */
export function getWhole(root: Graph, query: Wants, notBefore = 0): Graph | undefined {
  try {
    const { known, unknown } = get(root, query, notBefore);
    return unknown.length || !known.length ? undefined : known;
  } catch {
    return undefined;
  }
}
