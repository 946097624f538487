// biome-ignore-all lint/correctness/noComponentHookFactories: a test defines its component once
// The types are checked by tsc. What the hooks do in a page is tested in browser/react.test.ts.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { type Client, connect, type Link } from "../src/node.js";
import { useConnection, useInfiniteList, useQuery, useWrite } from "../src/react.js";
import type { Same } from "./harness/same.js";
import { defer, Server } from "./harness/server.js";

type Post = { title: string; author: Link<{ name: string }> };
type Schema = { posts: Record<string, Post>; byTag: Record<string, Record<string, Link<Post>>>; n: number };

const holds = <_ extends true>() => {};

export function useTypes(db: Client<Schema>, tag: string | null) {
  const { data } = useQuery(db, tag ? { n: 1 } : null);
  holds<Same<typeof data, { n: number | null } | undefined>>();
  const { rows } = useInfiniteList(db, tag ? ["byTag", tag] : null, { last: 9 }, { author: { name: 1 } });
  holds<Same<typeof rows, readonly { $key: string; author: { name: string | null } | null }[]>>();
  const pending = useConnection(db, (state) => state.pending);
  holds<Same<typeof pending, number>>();
  // @ts-expect-error: a field that the schema lacks
  useQuery(db, { posts: [{}, { titel: 1 }] });
  // @ts-expect-error: the same in a list
  useInfiniteList(db, ["posts"], { first: 9 }, { author: { nmae: 1 } });
  // @ts-expect-error: a path that the schema lacks
  useInfiniteList(db, ["psots"], { first: 9 }, { title: 1 });
  // @ts-expect-error: no size for a page
  useInfiniteList(db, ["posts"], { search: "oak" }, { title: 1 });
  // @ts-expect-error: a value of another type
  useWrite(db).write(["n"], "one");
}

test("on a server the hooks render as loading, whatever the client has", async (t) => {
  const db = connect<Schema>({ url: (await Server.start(t)).url });
  defer(t, () => db.close());
  await db.write({ n: 1 });
  await db.read({ n: 1 });
  function Page() {
    const list = useInfiniteList(db, ["posts"], { first: 9 }, { title: 1 });
    const empty = useInfiniteList(db, ["posts"], { first: 0 }, { title: 1 });
    return [useQuery(db, { n: 1 }).loading, list.loading, useConnection(db).connected, empty.error?.message].join();
  }
  assert.match(renderToString(createElement(Page)), /^true,true,false,a list needs first or last/);
});
