// Runs the tests of one folder against a freshly built server. Further arguments go to `node --test`.

import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const [folder, ...options] = process.argv.slice(2);
const outdir = `.build/${folder.replaceAll("/", "-")}`;

execFileSync("go", ["build", "-o", ".build/", "../../cmd/winnow"], { stdio: "inherit" });
rmSync(outdir, { recursive: true, force: true });
// Node.js 20 cannot run TypeScript.
await build({
  entryPoints: [`${folder}/*.test.ts`],
  outdir,
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
  sourcemap: "inline",
});
const files = readdirSync(outdir).map((name) => `${outdir}/${name}`);
const node = ["--enable-source-maps", "--test", "--test-reporter=spec", "--test-timeout=600000", ...options, ...files];
process.exit(spawnSync(process.execPath, node, { stdio: "inherit" }).status ?? 1);
