// Compares each export of the released package with the current one. .ci/compat installs both, and runs tsc.
// A generic export is compared for the schema and the queries below.

import type * as Old from "released";
import type * as OldReact from "released/react";
import type * as New from "winnow";
import type * as NewReact from "winnow/react";
import type { Assignable, Lost, Members, None, Signature } from "./compare.js";

type User = { name: string; photo?: Uint8Array };
type Schema<AuthorLink> = {
  users: Record<string, User>;
  posts: Record<string, { title: string; likes: number; tags: string[]; author: AuthorLink }>;
  settings: { $value: { dark: boolean } };
};
// Each version recognizes only its own links.
type OldSchema = Schema<Old.Link<User>>;
type NewSchema = Schema<New.Link<User>>;

type Fields = { title: 1; tags: true; author: { name: 1 } };
type Query = {
  posts: [{ first: 1; after: "a" }, Fields];
  users: [{ search: "a" }, 1];
  me: { $alias: ["users", "1"]; photo: 1 };
  likes: { $alias: ["posts"]; $query: [{ last: 1 }, { likes: 1 }] };
  settings: 1;
};
type Path = ["posts", "a"];

declare const oldDb: Old.Client<OldSchema>;
declare const newDb: New.Client<NewSchema>;
declare const oldUntyped: Old.Client;
declare const newUntyped: New.Client;

/** The released signature of a hook, for the current client. */
type Hook<F> = F extends (db: never, ...rest: infer P) => infer R ? (db: typeof newDb, ...rest: P) => R : never;
type Constructor<C> = C extends new (...parameters: infer P) => infer R ? (...parameters: P) => R : never;
type GenericMethod = "subscribe" | "watch" | "read" | "write" | "modify";

// What a program receives or calls. The current type may have more.

interface OldOutputs {
  Client: Members<Omit<typeof oldDb, GenericMethod>>;
  subscribe: Signature<typeof oldDb.subscribe<Query>>;
  watch: Signature<typeof oldDb.watch<Query>>;
  read: Signature<typeof oldDb.read<Query>>;
  readUntyped: Signature<typeof oldUntyped.read<Query>>;
  writePath: Signature<typeof oldDb.write<Path>>;
  writeUntyped: Signature<typeof oldUntyped.write<Path>>;
  modify: Signature<typeof oldDb.modify<Path>>;
  WinnowError: Constructor<typeof Old.WinnowError>;
  compareKeys: typeof Old.compareKeys;
  decodeKey: typeof Old.decodeKey;
  encodeKey: typeof Old.encodeKey;
  newId: typeof Old.newId;
  Data: Old.Data<OldSchema, Query>;
  Frame: Old.Frame;
  KnownRange: Old.KnownRange;
  Result: Old.Result<User>;
  Snapshot: Old.Snapshot<User>;
  State: Old.State;
  Watch: Old.Watch<User>;
  ListSnapshot: OldReact.ListSnapshot<User>;
  QuerySnapshot: OldReact.QuerySnapshot<User>;
  Row: OldReact.Row<OldSchema, ["posts"], Fields>;
  Writer: Omit<OldReact.Writer<OldSchema>, "write">;
  useQuery: Hook<typeof OldReact.useQuery<OldSchema, Query>>;
  useInfiniteList: Hook<typeof OldReact.useInfiniteList<OldSchema, ["posts"], Fields>>;
  useConnection: Hook<typeof OldReact.useConnection<OldSchema>>;
  useConnectionSelect: Hook<typeof OldReact.useConnection<OldSchema, User>>;
}

interface NewOutputs {
  Client: typeof newDb;
  subscribe: typeof newDb.subscribe<Query>;
  watch: typeof newDb.watch<Query>;
  read: typeof newDb.read<Query>;
  readUntyped: typeof newUntyped.read<Query>;
  writePath: typeof newDb.write<Path>;
  writeUntyped: typeof newUntyped.write<Path>;
  modify: typeof newDb.modify<Path>;
  WinnowError: Constructor<typeof New.WinnowError>;
  compareKeys: typeof New.compareKeys;
  decodeKey: typeof New.decodeKey;
  encodeKey: typeof New.encodeKey;
  newId: typeof New.newId;
  Data: New.Data<NewSchema, Query>;
  Frame: New.Frame;
  KnownRange: New.KnownRange;
  Result: New.Result<User>;
  Snapshot: New.Snapshot<User>;
  State: New.State;
  Watch: New.Watch<User>;
  ListSnapshot: NewReact.ListSnapshot<User>;
  QuerySnapshot: NewReact.QuerySnapshot<User>;
  Row: NewReact.Row<NewSchema, ["posts"], Fields>;
  Writer: NewReact.Writer<NewSchema>;
  useQuery: typeof NewReact.useQuery<NewSchema, Query>;
  useInfiniteList: typeof NewReact.useInfiniteList<NewSchema, ["posts"], Fields>;
  useConnection: typeof NewReact.useConnection<NewSchema>;
  useConnectionSelect: typeof NewReact.useConnection<NewSchema, User>;
}

// What a program passes in. The current type may accept more.

interface OldInputs {
  connect: Parameters<typeof Old.connect>;
  Checked: Old.Checked<OldSchema, Query>;
  KeyValue: Old.KeyValue;
  Link: Old.Link;
  Options: Old.Options;
  Path: Old.Path;
  Query: Old.Query<OldSchema>;
  QueryUntyped: Old.Query;
  Write: Old.Write<OldSchema>;
  WriteUntyped: Old.Write;
  ListWindow: OldReact.ListWindow;
  QueryOptions: OldReact.QueryOptions;
}

interface NewInputs {
  connect: Parameters<typeof New.connect>;
  Checked: New.Checked<NewSchema, Query>;
  KeyValue: New.KeyValue;
  Link: New.Link;
  Options: New.Options;
  Path: New.Path;
  Query: New.Query<NewSchema>;
  QueryUntyped: New.Query;
  Write: New.Write<NewSchema>;
  WriteUntyped: New.Write;
  ListWindow: NewReact.ListWindow;
  QueryOptions: NewReact.QueryOptions;
}

/** Both overloads of `write`. */
type Writes = ((write: Extract<Old.Write<OldSchema>, object>) => Promise<number>) & OldOutputs["writePath"];

export type Comparisons = [
  None<Exclude<keyof typeof Old, keyof typeof New>>,
  None<Exclude<keyof typeof OldReact, keyof typeof NewReact>>,
  Assignable<NewOutputs, OldOutputs>,
  None<Lost<OldOutputs, NewOutputs>>,
  Assignable<OldInputs, NewInputs>,
  None<Lost<OldInputs, NewInputs>>,
  Assignable<ReturnType<typeof New.connect<NewSchema>>, typeof newDb>,
  Assignable<typeof newDb.write, Writes>,
  Assignable<NewReact.Writer<NewSchema>["write"], Writes>,
  Assignable<typeof NewReact.useWrite<NewSchema>, (db: typeof newDb) => NewReact.Writer<NewSchema>>,
];

// @ts-expect-error: #private fields tell the two clients apart, unless tsc has taken both packages for one
export type DistinctPackages = Assignable<New.Client, Old.Client>;
