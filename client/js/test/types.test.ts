// Most of this is checked by tsc: a wrong type fails `npm run check`.

import assert from "node:assert/strict";
import { test } from "node:test";
import { type Client, connect, type Data, type Link } from "../src/node.js";
import type { Same } from "./harness/same.js";
import { defer, Server } from "./harness/server.js";

interface User {
  name: string;
  friend?: Link<User>;
}

interface Schema {
  users: Record<string, User>;
  posts: Record<string, { title: string; likes: number; tags: string[]; author: Link<User> }>;
  byTitle: Record<string, Link<Schema["posts"][string]>>;
  counts: Record<string, number>;
  settings: { $value: { dark: boolean } };
}

/** Holds that a value has exactly the type `T`, and equals one that is written as that type. */
const typed =
  <T>(wanted: T) =>
  <Got>(got: Got, ..._: Same<Got, T> extends true ? [] : ["the type differs"]) =>
    assert.deepEqual(got, wanted);

test("results have the types that are inferred for them", async (t) => {
  const db = connect<Schema>({ url: (await Server.start(t)).url });
  defer(t, () => db.close());
  await db.write({
    users: { 1: { name: "Orwell", friend: { $link: ["users", "1"] } } },
    posts: { a: { title: "1984", likes: { $inc: 1 }, tags: ["x"], author: { $link: ["users", "1"] } } },
    byTitle: { $replace: { 1984: { $link: ["posts", "a"] } } },
    settings: { $value: { dark: true } },
  });
  await db.write(["counts", "a"], 1);
  await db.modify(["counts", "a"], (n) => (n ?? 0) + 1);

  typed<{ posts: { $key: string; title: string | null; author: { friend: { name: string | null } | null } | null }[] }>(
    {
      posts: [{ $key: "a", title: "1984", author: { friend: { name: "Orwell" } } }],
    },
  )((await db.read({ posts: [{ first: 1 }, { title: 1, author: { friend: { name: 1 } } }] })).data);

  typed<{ users: { 1: { name: string; friend?: { $link: string[] } } | null } | null }>({
    users: { 1: { name: "Orwell", friend: { $link: ["users", "1"] } } },
  })((await db.read({ users: { 1: 1 } })).data);

  typed<{ counts: { $key: string; $value: number }[]; settings: { $value: { dark: boolean } } | null }>({
    counts: [{ $key: "a", $value: 2 }],
    settings: { $value: { dark: true } },
  })((await db.read({ counts: [{}, 1], settings: 1 })).data);

  const aliased = await db.read({
    me: { $alias: ["users", "1"], name: 1 },
    top: { $alias: ["byTitle"], $query: [{ last: 1 }, { tags: 1 }] },
  });
  typed<{ me: { name: string | null } | null; top: { $key: string; tags: string[] | null }[] }>({
    me: { name: "Orwell" },
    top: [{ $key: "1984", tags: ["x"] }],
  })(aliased.data);

  const untyped = db as unknown as Client;
  typed<{ posts: { $key: string; likes: unknown }[] }>({ posts: [{ $key: "a", likes: 1 }] })(
    (await untyped.read({ posts: [{}, { likes: 1 }] })).data,
  );
});

export function mistakes(db: Client<Schema>, id: string, clock: number) {
  const query = { posts: { [id]: { title: 1 } } } as const;
  db.subscribe(query, ({ data }) => data.posts?.[id]?.title?.toUpperCase());
  db.watch(query).snapshot().data satisfies Data<Schema, typeof query> | undefined;
  db.write({ posts: { [id]: { $if: clock, title: "Emma" } } });
  db.write({ posts: { $if: clock, [id]: null } });
  db.write(["posts", id], null);
  // @ts-expect-error: there is no such collection
  db.read({ post: 1 });
  // @ts-expect-error: there is no such field
  db.read({ posts: [{}, { title: 1, author: { nmae: 1 } }] });
  // @ts-expect-error: nor is there behind an alias
  db.read({ me: { $alias: ["users", id], title: 1 } });
  // @ts-expect-error: a count is a number
  db.read({ posts: [{ first: "1" }, 1] });
  // @ts-expect-error: it was not asked for
  db.subscribe(query, ({ data }) => data.posts?.[id]?.likes);
  // @ts-expect-error: a title is a string
  db.write({ posts: { a: { title: 1 } } });
  // @ts-expect-error: and so cannot be incremented
  db.write(["posts", id, "title"], { $inc: 1 });
  // @ts-expect-error: a write never follows a link
  db.write(["posts", id], { author: { name: "Blair" } });
  // @ts-expect-error: not even on its path
  db.write(["posts", id, "author", "name"], "Blair");
  // @ts-expect-error: there is no such field
  db.write(["posts", id], { titel: "Emma" });
}
