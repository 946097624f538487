// The types of queries, writes and results, from a schema that describes the tree as plain data.

import type { Path } from "./key.js";

declare const target: unique symbol;

/** In a schema, a link to a node of type `T`. */
export interface Link<T = unknown> {
  $link: Path;
  readonly [target]?: T;
}

type Scalar = string | number | bigint | boolean | Uint8Array;
type Leaf = Scalar | readonly unknown[] | { $value: unknown } | Link;
type Follow<S> = S extends Link<infer T> ? Follow<T> : S;
type Member<K> = K extends `$${string}` ? `$${K}` : K;
type Key<M> = M extends `$$${infer Rest}` ? `$${Rest}` : M extends number ? `${M}` : M;
type Flat<T> = { [K in keyof T]: T[K] } & {};

/** The node under a key, or never if the schema has none. */
type Child<S, K, B = Follow<NonNullable<S>>> = unknown extends S
  ? unknown
  : unknown extends B
    ? unknown
    : B extends Leaf
      ? never
      : K extends keyof B
        ? Exclude<B[K], undefined>
        : K extends `${infer N extends number & keyof B}`
          ? Exclude<B[N], undefined>
          : string extends K
            ? Exclude<B[keyof B], undefined>
            : never;

/** The type of the node at a path. It is never if the path passes through a node of type `Excluded`. */
export type At<S, P, Excluded = never> = P extends readonly [infer K, ...infer Rest]
  ? At<Child<Exclude<S, Excluded>, K>, Rest, Excluded>
  : P extends readonly []
    ? S
    : unknown;

export interface WindowOptions {
  first?: number;
  last?: number;
  after?: string;
  before?: string;
  since?: string;
  until?: string;
  /** Words to find, if the window is over a word index. */
  search?: string;
}

export type Ask<S> = 1 | true | Query<S>;
type Fields<B> = unknown extends B
  ? unknown
  : B extends Leaf
    ? unknown
    : { readonly [K in keyof B as Member<K>]?: Ask<B[K]> };

/** What can be asked of a node of type `S`: some fields, or a window of rows. */
export type Query<S = unknown> =
  | (Fields<Follow<NonNullable<S>>> & { readonly [name: string]: 1 | true | object | undefined })
  | readonly [WindowOptions, Ask<Child<S, string>>];

/** Matches the query `Q`, unless it names a key that the schema `S` lacks. */
export type Checked<S, Q, Node = S> = Q extends readonly [unknown, infer F]
  ? readonly [unknown, Checked<S, F, Child<Node, string>>]
  : Q extends { $alias: infer P }
    ? Q extends { $query: infer Inner }
      ? { $query: Checked<S, Inner, At<S, P>> }
      : Checked<S, Omit<Q, "$alias">, At<S, P>>
    : Q extends object
      ? {
          [K in keyof Q]: Q[K] extends { $alias: unknown }
            ? Checked<S, Q[K]>
            : [Child<Node, Key<K>>] extends [never]
              ? { notInTheSchema: K }
              : Checked<S, Q[K], Child<Node, Key<K>>>;
        }
      : unknown;

/** A node as it is read whole. */
export type Whole<S> = S extends Link
  ? { $link: string[] }
  : S extends null
    ? { $value: null }
    : S extends Leaf | undefined
      ? S
      : S extends object
        ? { [K in keyof S as Member<K>]: Whole<S[K]> }
        : S;

type Row<S, Q, Node> = Q extends readonly unknown[]
  ? { $key: string; $value: Shaped<S, Q, Node> }
  : Q extends object
    ? Flat<{ $key: string } & Members<S, Q, Node>>
    : unknown extends Node
      ? { $key: string; [member: string]: unknown }
      : Node extends Scalar | readonly unknown[]
        ? { $key: string; $value: Node }
        : Flat<{ $key: string } & Whole<Node>>;

type Members<S, Q, Node> = { -readonly [K in keyof Q]: Shaped<S, Q[K], Child<Node, Key<K>>> };

type Shaped<S, Q, Node> = Q extends readonly [unknown, infer F]
  ? Row<S, F, Child<Node, string>>[]
  : Q extends { $alias: infer P }
    ? Shaped<S, Q extends { $query: infer Inner } ? Inner : keyof Q extends "$alias" ? 1 : Omit<Q, "$alias">, At<S, P>>
    : Q extends object
      ? Flat<Members<S, Q, Node>> | null
      : Whole<Node> | null;

/** The result of the query `Q` under the schema `S`. */
export type Data<S, Q> = NonNullable<Shaped<S, Q, S>>;

type Guard = { $if?: number };
type Children<S> = { readonly [K in keyof S as Member<K>]?: Write<S[K]> };

// An index signature also matches the key `$if`, so its type has to allow a number.
type Merge<S> = string extends keyof S
  ? Children<S> | { readonly [key: string]: Write<S[keyof S]> | number; $if: number }
  : Children<S> & Guard;

/** What can be written to a node of type `S`. */
export type Write<S = unknown> = unknown extends S
  ? Scalar | object | null
  :
      | null
      | { $if: number; $replace?: null }
      | (S extends Link | { $value: unknown }
          ? S & Guard
          : S extends Leaf | null
            ? S | (Guard & ({ $value: S } | (S extends number | bigint ? { $inc: number | bigint } : never)))
            : S extends object
              ? Merge<S> | (Guard & { $replace: Children<S> })
              : never);
