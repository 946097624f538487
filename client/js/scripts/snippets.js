// Joins the manual's TypeScript into one module, for tsc to check.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

const manual = readFileSync(new URL("../../../docs/js-client.md", import.meta.url), "utf8");
const snippets = [...manual.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
if (!snippets.length) throw new Error("docs/js-client.md has no TypeScript to check");
mkdirSync(new URL("../.build", import.meta.url), { recursive: true });
writeFileSync(new URL("../.build/manual.ts", import.meta.url), snippets.join("\n"));
