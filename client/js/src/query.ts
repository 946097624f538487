import { refusing } from "./error.js";
import { isObject } from "./json.js";
import { after, below, checkKey, checkPath, compareKeys, greatest, least, MAX, mapMembers, type Path } from "./key.js";

/** Asks for one key or, with `end`, for the rows of a range. */
export interface Want {
  key: string;
  end?: string;
  /** Only the first rows, or if negative the last. */
  count?: number;
  /** Without it, the whole subtree is wanted and links are not followed. If empty, only existence. */
  children?: Wants;
  /** Is read from the root in place of `key`, which then only names the result. */
  alias?: Path;
}

export type Wants = readonly Want[];

export const EVERY_ROW: Wants = [{ key: "", end: MAX }];

/** Returns the query from the root that asks for `children` of the node at `path`. */
export const under = (path: Path, children?: Wants): Wants =>
  path.reduceRight<Wants | undefined>((inner, key) => [{ key, children: inner }], children) ?? EVERY_ROW;

const kind = (want: Want) => (want.children ? 1 + Math.sign(want.children.length) : 0);

const order = (a: Want, b: Want) =>
  compareKeys(a.key, b.key) ||
  compareKeys(a.end ?? "", b.end ?? "") ||
  (a.count ?? 0) - (b.count ?? 0) ||
  kind(a) - kind(b);

/** Sorts a query without aliases, and merges the nodes that ask alike of the same keys. */
export function union(wants: Wants): Wants {
  const groups: [Want, ...Want[]][] = [];
  for (const want of [...wants].sort(order)) {
    const last = groups.at(-1);
    if (last && !order(last[0], want)) last.push(want);
    else groups.push([want]);
  }
  return groups.map((group) => ({
    ...group[0],
    children: group[0].children && union(group.flatMap((want) => want.children ?? [])),
  }));
}

/** Returns the query for the data that `wants` needs, in which aliases have become paths from the root. */
export function plain(wants: Wants): Wants {
  const hoisted: Want[] = [];
  const strip = (level: Wants): Wants =>
    level.flatMap((want) => {
      const children = want.children && strip(want.children);
      if (want.alias) hoisted.push(...under(want.alias, children));
      return want.alias ? [] : { ...want, children };
    });
  return union([...strip(wants), ...hoisted]);
}

type Asked = Pick<Want, "children" | "alias">;

/** Reads the JSON form of a query. Equal queries give equal results, whatever the order of their members. */
export function parseQuery(form: unknown): Wants {
  return refusing("bad_query", (path) => {
    const { children, alias } = parseAsked(form, path);
    if (!children || alias)
      throw new Error("a query is an object such as {posts: 1}, and aliases and searches need a name");
    return children;
  });
}

function parseAsked(form: unknown, path: string[]): Asked {
  if (form === 1 || form === true) return {};
  if (Array.isArray(form)) return parseWindow(form, path);
  if (!isObject(form)) throw new Error(`expected 1, an object of fields or a window, not ${String(form)}`);
  const children = mapMembers(form, ["$alias", "$query"], path, (member, key) => ({
    key,
    ...parseAsked(member, path),
  })).sort(order);
  const alias = "$alias" in form ? checkPath(form.$alias) : undefined;
  if (!("$query" in form)) return { alias, children: alias && !children.length ? undefined : children };
  if (!alias || children.length) throw new Error("$query goes with $alias and no other member");
  const inner = parseAsked(form.$query, path);
  if (inner.alias && !Array.isArray(form.$query)) throw new Error("$query cannot be another alias");
  return { alias: [...(inner.alias?.slice(0, 2) ?? []), ...alias], children: inner.children };
}

function parseWindow(form: unknown[], path: string[]): Asked {
  const [options, fields] = form;
  if (form.length !== 2 || !isObject(options)) {
    throw new Error("a window is [options, fields], as in [{first: 10}, {title: 1}]");
  }
  let key = "";
  let end = MAX;
  let count: number | undefined;
  let alias: Path | undefined;
  for (const [name, option] of Object.entries(options)) {
    // So that the first page can be asked for like the others, with no cursor yet.
    if (option === undefined) continue;
    if (name === "first" || name === "last") {
      if (count !== undefined) throw new Error("a window takes first or last, not both");
      if (!Number.isSafeInteger(option) || Number(option) < 0)
        throw new Error(`${name} must be a whole number of rows`);
      count = name === "first" ? Number(option) : -Number(option);
    } else if (name === "since") key = greatest(key, checkKey(option));
    else if (name === "after") key = greatest(key, after(checkKey(option)));
    else if (name === "before") end = least(end, checkKey(option));
    else if (name === "until") end = least(end, after(checkKey(option)));
    else if (name === "search") alias = ["$search", checkKey(option), ...path];
    else throw new Error(`${name} is not first, last, after, before, since, until or search`);
  }
  const row = parseAsked(fields, path);
  if (row.alias) throw new Error("the rows of a window cannot be an alias");
  // An empty range is still a range, so that its result is a list.
  const rows = count === 0 || !below(key, end) ? { key: after(""), end: after("") } : { key, end, count };
  return { alias, children: [{ ...rows, children: row.children }] };
}
