import assert from "node:assert/strict";
import { branch, type Graph, leaf, type Node, range } from "../../src/graph.js";
import { parse } from "../../src/json.js";
import { MAX, successor } from "../../src/key.js";
import type { Value } from "../../src/value.js";

const QUOTED = /^"(?:[^"\\]|\\.)*"/;

/** Reads the notation in which Go prints a graph. It merges nothing, so that it cannot hide a fault of `put`. */
export function parseGraph(text: string): Graph {
  let rest = text;
  const take = (pattern: RegExp) => {
    const token = pattern.exec(rest)?.[0];
    rest = rest.slice(token?.length ?? 0);
    return token;
  };
  const quoted = (): string | undefined => JSON.parse(take(QUOTED)?.replaceAll("\\x", "\\u00") ?? "null") ?? undefined;
  const key = () => take(/^[\w$]+/) ?? quoted();

  function value(): Value {
    if (take(/^bytes/)) return { bytes: btoa(quoted() ?? "") };
    if (take(/^json/)) return { json: quoted() };
    return quoted() ?? (parse(` ${take(/^[\w.+-]+/)}`) as Value);
  }

  function node(): Node {
    const absent = take(/^-/);
    const name = key() ?? "";
    if (absent) return range(name, successor(name));
    if (take(/^=/)) return leaf(name, value());
    if (take(/^->/)) {
      const link: (string | undefined)[] = [];
      while (take(/^\//)) link.push(key());
      return leaf(name, { link: link.filter((step) => step !== undefined) });
    }
    if (take(/^{/)) return branch(name, graph());
    const from = take(/^</) ? successor(name) : name;
    assert.ok(take(/^\.\./), `expected a node at ${rest}`);
    const exclusive = take(/^</);
    const end = key();
    if (end === undefined) return range(from, MAX);
    return range(from, exclusive ? end : successor(end));
  }

  function graph(): Graph {
    const nodes: Node[] = [];
    while (rest && !take(/^}/)) {
      nodes.push({ ...node(), clock: Number(take(/^@\d+/)?.slice(1) ?? 0) });
      take(/^ /);
    }
    return nodes;
  }

  return graph();
}
