// Joins the TypeScript of each manual into one module, for tsc to check.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

mkdirSync(new URL("../.build", import.meta.url), { recursive: true });
for (const [page, module] of Object.entries({ "js-client.md": "manual.ts", "react.md": "react-manual.tsx" })) {
  const manual = readFileSync(new URL(`../../../docs/${page}`, import.meta.url), "utf8");
  const snippets = [...manual.matchAll(/^```tsx?\n(.*?)^```/gms)].map(([, code]) => code);
  if (!snippets.length) throw new Error(`docs/${page} has no TypeScript to check`);
  writeFileSync(new URL(`../.build/${module}`, import.meta.url), snippets.join("\n"));
}
