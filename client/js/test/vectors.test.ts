// Go runs the same file, in sync/wire/vectors_test.go.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { get } from "../src/get.js";
import { put } from "../src/graph.js";
import { compareKeys, decodeKey, encodeKey, type KeyValue } from "../src/index.js";
import { isObject, parse } from "../src/json.js";
import { predict } from "../src/predict.js";
import { compileQuery } from "../src/result.js";
import { shape } from "../src/shape.js";
import { fromBase64 } from "../src/value.js";
import { decodeBranch, encodeRequest, type Request } from "../src/wire.js";
import { formOf, parseWrite } from "../src/write.js";
import { parseGraph } from "./harness/notation.js";

interface Typed {
  bool?: boolean;
  int?: number | bigint;
  float?: string;
  time?: string;
  string?: string;
  tuple?: Typed[];
}

const vectors = parse(readFileSync("../../sync/wire/testdata/vectors.json", "utf8")) as {
  order: string[];
  keys: { value: Typed; key: string }[];
  put: { held: string; change: string; result: string }[];
  get: {
    graph: string;
    query: unknown;
    notBefore?: number;
    cycle?: true;
    known: string;
    unknown: [];
    data?: unknown;
  }[];
  predict: { graph: string; write: unknown; result: string }[];
  requests: { query?: unknown; write?: unknown; wire?: unknown[] }[];
  branches: { graph: string; wire: Parameters<typeof decodeBranch>[0] }[];
};

function each<T>(name: string, cases: T[], check: (vector: T) => void) {
  test(name, () => {
    assert.ok(cases.length > 0);
    cases.forEach((vector, i) => {
      try {
        check(vector);
      } catch (cause) {
        throw new Error(`vector ${i}`, { cause });
      }
    });
  });
}

function keyValue({ bool, int, float, time, string, tuple }: Typed): KeyValue {
  if (time) return new Date(time);
  if (float) return Number(float);
  return bool ?? int ?? string ?? tuple?.map(keyValue) ?? null;
}

/** JSON has to spell out the bytes that this client gives as they are. */
function withBytes(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(withBytes);
  if (!isObject(data)) return data;
  if (typeof data.$bytes !== "string")
    return Object.fromEntries(Object.entries(data).map(([k, v]) => [k, withBytes(v)]));
  return "$key" in data ? { $key: data.$key, $value: fromBase64(data.$bytes) } : fromBase64(data.$bytes);
}

const sent = (request: Omit<Request, "id">) => parse(encodeRequest({ ...request, id: 1 }));

test("keys sort by code point", () => {
  assert.deepEqual(vectors.order.toReversed().sort(compareKeys), vectors.order);
});

each("typed keys", vectors.keys, ({ value, key }) => {
  assert.equal(encodeKey(keyValue(value)), key);
  assert.deepEqual(decodeKey(key), keyValue(value));
});

each("put", vectors.put, ({ held, change, result }) => {
  assert.deepEqual(put(parseGraph(held), parseGraph(change)), parseGraph(result));
});

each("get", vectors.get, (vector) => {
  const { layout, query } = compileQuery(vector.query);
  const answer = () => get(parseGraph(vector.graph), query, vector.notBefore);
  if (vector.cycle) return assert.throws(answer, { code: "link_cycle" });
  const { known, unknown } = answer();
  assert.deepEqual(known, parseGraph(vector.known));
  assert.deepEqual(sent({ op: "read", query: unknown }), { op: "read", id: 1, query: vector.unknown });
  if (vector.data) assert.deepEqual(shape(known, layout), withBytes(vector.data));
});

each("predict", vectors.predict, ({ graph, write, result }) => {
  assert.deepEqual(predict(parseGraph(graph), parseWrite([], write)), parseGraph(result));
});

each("requests", vectors.requests, (vector) => {
  const isRead = "query" in vector;
  const request = () =>
    sent(
      isRead
        ? { op: "read", query: compileQuery(vector.query).query }
        : { op: "write", write: parseWrite([], vector.write) },
    );
  if (!vector.wire) return assert.throws(request, { code: isRead ? "bad_query" : "bad_write" });
  assert.deepEqual([request()], vector.wire);
  if (!isRead) assert.deepEqual(parseWrite([], formOf(parseWrite([], vector.write))), parseWrite([], vector.write));
});

each("branches", vectors.branches, ({ graph, wire }) => {
  assert.deepEqual(decodeBranch(wire), parseGraph(graph));
});
