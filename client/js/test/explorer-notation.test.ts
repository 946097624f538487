import assert from "node:assert/strict";
import { test } from "node:test";
import { fromScript, indent, pieces } from "../explorer/json-text.js";
import { formatKey, formatPath, parseKey, parsePath } from "../explorer/notation.js";
import { encodeKey } from "../src/index.js";

const noon = encodeKey(new Date("2024-05-01T12:00:00Z"));
const KEYS: [text: string, key: string][] = [
  ["posts", "posts"],
  ["42", "42"],
  ['naïve "café" 😀', 'naïve "café" 😀'],
  ['""', ""],
  ['"a/b"', "a/b"],
  ['" a"', " a"],
  ['"=42"', "=42"],
  ['"a\\u00a0\\u202eb\\n"', "a\u00a0\u202eb\n"],
  ['"\\u0001nonsense"', "\x01nonsense"],
  ["=42", encodeKey(42)],
  ["=-0.5", encodeKey(-0.5)],
  ["=1e+21", encodeKey(1e21)],
  ["=10000000000000000000", encodeKey(1e19)],
  ["=9223372036854775807", encodeKey(2n ** 63n - 1n)],
  ["=-Infinity", encodeKey(-Infinity)],
  ["=null", encodeKey(null)],
  ["=2024-05-01T12:00:00Z", noon],
  ["=2024-05-01T12:00:00.000000001Z", `${noon.slice(0, -1)}1`],
  ["=1969-12-31T23:59:59.5Z", encodeKey(new Date(-500))],
  ["=[]", encodeKey([])],
  ['=["a/b]", [true, 2024-05-01T12:00:00Z], 3]', encodeKey(["a/b]", [true, new Date("2024-05-01T12:00Z")], 3])],
];

test("each kind of key has its text, alone and in a path", () => {
  for (const [text, key] of KEYS) assert.deepEqual([formatKey(key), parseKey(text)], [text, key]);
  const path = KEYS.map(([, key]) => key);
  assert.deepEqual(parsePath(formatPath(path)), path);
  assert.deepEqual(parsePath(" posts / =1 /"), ["posts", encodeKey(1)]);
});

test("every short key of troublesome characters comes back from its text", () => {
  const alphabet = [...'an1 /"\\=[\n\x01\x02\u{10ffff}'];
  let keys = [""];
  for (let length = 1; length <= 4; length++) {
    keys = keys.flatMap((key) => alphabet.map((character) => key + character));
    for (const key of keys) assert.deepEqual(parsePath(formatPath([key, key])), [key, key]);
  }
});

test("a text that is no key says why", () => {
  for (const [text, message] of [
    [" ", /missing/],
    ["=", /not nothing/],
    ["=2024-02-30", /not 2024-02-30/],
    ["=9223372036854775809", /64-bit/],
    ["=[1 2]", /commas/],
    ["=[1", /at its end/],
    ["=1 2", /2 follows/],
    ['"open', /not a JSON string/],
    ['"\\u0000"', /NUL/],
  ] as const) {
    assert.throws(() => parseKey(text), message);
  }
});

test("laying out and colouring JSON change only its white space", () => {
  const laidOut = indent('{"2":[1.0,1e400,{}],"1":"a, \\"b\\": [c]"}');
  assert.equal(laidOut, '{\n  "2": [\n    1.0,\n    1e400,\n    {}\n  ],\n  "1": "a, \\"b\\": [c]"\n}');
  assert.equal(Array.from(pieces(laidOut), ([text]) => text).join(""), laidOut);
});

test("a query as JavaScript writes it becomes JSON, and JSON stays as it is", () => {
  for (const [script, json] of [
    [
      "{ posts: [{ first: 10 }, { 1: true, größe : 1 }] }",
      '{ "posts": [{ "first": 10 }, { "1": true, "größe" : 1 }] }',
    ],
    ["{me: {$alias: ['a', '', 'it\\'s \"b\" \\\\',],},}", '{"me": {"$alias": ["a", "", "it\'s \\"b\\" \\\\"]}}'],
    ["{a/* it's: */: 1, // b: 1\n}", '{"a": 1 \n}'],
    ['{"a: b, }": "http://c/*d*/ \'e\'", "f": 2.0}'],
    ["{a: -9007199254740993n, b: '1n'}", '{"a": -9007199254740993, "b": "1n"}'],
    ['{"a" 1, "b": \'open}'],
  ] as [string, string?][]) {
    assert.equal(fromScript(script), json ?? script);
  }
});
