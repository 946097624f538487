// Query trees, and the parser of their JSON form.

import { parseOrRefuse } from "./error.js";
import { isObject } from "./json.js";
import {
  checkKey,
  checkPath,
  compareKeys,
  isBelow,
  MAX,
  mapMembers,
  maxKey,
  minKey,
  type Path,
  successor,
} from "./key.js";

/** Asks for one key or, with `end`, for the rows of the range `[key, end)`. */
export interface QueryNode {
  key: string;
  end?: string;
  /** Limits a range to its first rows, or if negative to its last rows. */
  count?: number;
  /** If undefined, the node asks for the whole subtree and follows no links. If empty, it asks only for existence. */
  children?: QueryTree;
  /** A path from the root to read in place of `key`, which then only names the result. */
  alias?: Path;
}

export type QueryTree = readonly QueryNode[];

export const EVERY_ROW: QueryTree = [{ key: "", end: MAX }];

/** Returns the query from the root that asks for `children` of the node at `path`. */
export const queryAt = (path: Path, children?: QueryTree): QueryTree =>
  path.reduceRight<QueryTree | undefined>((inner, key) => [{ key, children: inner }], children) ?? EVERY_ROW;

/** Tells apart the three things that a node can ask for: the whole subtree, existence, or some children. */
function kindOf({ children }: QueryNode): number {
  if (!children) return 0;
  return children.length ? 2 : 1;
}

const compareNodes = (a: QueryNode, b: QueryNode) =>
  compareKeys(a.key, b.key) ||
  compareKeys(a.end ?? "", b.end ?? "") ||
  (a.count ?? 0) - (b.count ?? 0) ||
  kindOf(a) - kindOf(b);

/** Sorts a query that has no aliases, and merges the nodes that have the same keys, count and kind. */
export function union(query: QueryTree): QueryTree {
  const groups: [QueryNode, ...QueryNode[]][] = [];
  for (const node of [...query].sort(compareNodes)) {
    const last = groups.at(-1);
    if (last && compareNodes(last[0], node) === 0) last.push(node);
    else groups.push([node]);
  }
  return groups.map((group) => ({
    ...group[0],
    children: group[0].children && union(group.flatMap((node) => node.children ?? [])),
  }));
}

/** Returns a query for the same data, in which each alias has become a path from the root. */
export function withoutAliases(query: QueryTree): QueryTree {
  const hoisted: QueryNode[] = [];
  const hoistAliases = (level: QueryTree): QueryTree =>
    level.flatMap((node) => {
      const children = node.children && hoistAliases(node.children);
      if (!node.alias) return { ...node, children };
      hoisted.push(...queryAt(node.alias, children));
      return [];
    });
  const remaining = hoistAliases(query);
  return union([...remaining, ...hoisted]);
}

/** What the JSON form asks of one key. */
type Subquery = Pick<QueryNode, "children" | "alias">;

/** Parses the JSON form of a query. Equal queries give equal trees, whatever the order of their members. */
export function parseQuery(form: unknown): QueryTree {
  return parseOrRefuse("bad_query", (path) => {
    const { children, alias } = parseSubquery(form, path);
    if (!children || alias) {
      throw new Error("a query is an object such as {posts: 1}, and aliases and searches need a name");
    }
    return children;
  });
}

function parseSubquery(form: unknown, path: string[]): Subquery {
  if (form === 1 || form === true) return {};
  if (Array.isArray(form)) return parseWindow(form, path);
  if (!isObject(form)) throw new Error(`expected 1, an object of fields or a window, not ${String(form)}`);
  const parseField = (member: unknown, key: string) => ({ key, ...parseSubquery(member, path) });
  const children = mapMembers(form, ["$alias", "$query"], path, parseField).sort(compareNodes);
  const alias = "$alias" in form ? checkPath(form.$alias) : undefined;
  // An alias with no fields asks for the whole node.
  if (!("$query" in form)) return { alias, children: alias && !children.length ? undefined : children };

  if (!alias || children.length) throw new Error("$query goes with $alias and no other member");
  const inner = parseSubquery(form.$query, path);
  if (inner.alias && !Array.isArray(form.$query)) throw new Error("$query cannot be another alias");
  // A window that searches is an alias for /$search/WORDS/PATH. Here the outer alias gives the PATH.
  const searchPrefix = inner.alias?.slice(0, 2) ?? [];
  return { alias: [...searchPrefix, ...alias], children: inner.children };
}

function parseWindow(form: unknown[], path: string[]): Subquery {
  const [options, fields] = form;
  if (form.length !== 2 || !isObject(options)) {
    throw new Error("a window is [options, fields], as in [{first: 10}, {title: 1}]");
  }
  const { key, end, count, alias } = parseWindowOptions(options, path);
  const row = parseSubquery(fields, path);
  if (row.alias) throw new Error("the rows of a window cannot be an alias");
  // An empty window is still a range, so that its result is a list.
  const isEmpty = count === 0 || !isBelow(key, end);
  const rows = isEmpty ? { key: successor(""), end: successor("") } : { key, end, count };
  return { alias, children: [{ ...rows, children: row.children }] };
}

function parseWindowOptions(options: object, path: Path) {
  let key = "";
  let end = MAX;
  let count: number | undefined;
  let alias: Path | undefined;
  for (const [name, option] of Object.entries(options)) {
    // An undefined cursor is allowed, so that the first page can be asked for like the others.
    if (option === undefined) continue;
    if (name === "first" || name === "last") {
      if (count !== undefined) throw new Error("a window takes first or last, not both");
      count = parseCount(name, option);
    } else if (name === "since") key = maxKey(key, checkKey(option));
    else if (name === "after") key = maxKey(key, successor(checkKey(option)));
    else if (name === "before") end = minKey(end, checkKey(option));
    else if (name === "until") end = minKey(end, successor(checkKey(option)));
    else if (name === "search") alias = ["$search", checkKey(option), ...path];
    else throw new Error(`${name} is not first, last, after, before, since, until or search`);
  }
  return { key, end, count, alias };
}

function parseCount(name: "first" | "last", rows: number): number {
  if (!Number.isSafeInteger(rows) || rows < 0) throw new Error(`${name} must be a whole number of rows`);
  return name === "first" ? rows : -rows;
}
