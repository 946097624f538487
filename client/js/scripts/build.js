// Builds the assets that the server embeds. With --check it writes nothing, and fails if the committed assets are stale.

import { readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { boardFiles } from "./board.js";

const MAX_GZIPPED = 16_000;

const shared = {
  absWorkingDir: fileURLToPath(new URL("..", import.meta.url)),
  outdir: "../../server/web/assets",
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  write: false,
};
const credit = "// Winnow (Apache-2.0), built from client/js. Includes ulid (MIT, Copyright (c) 2017 Alizain Feerasta)";

const builds = await Promise.all([
  build({ ...shared, entryPoints: { winnow: "src/served.ts" }, banner: { js: `${credit}.` } }),
  build({
    ...shared,
    entryPoints: [{ in: "explorer/main.tsx", out: "explorer" }, "explorer/explorer.*"],
    loader: { ".html": "copy", ".svg": "copy" },
    banner: { js: `${credit} and Preact (MIT, Copyright (c) 2015-present Jason Miller).` },
  }),
]);

for (const { path, contents } of [...builds.flatMap(({ outputFiles }) => outputFiles), ...boardFiles]) {
  const gzipped = gzipSync(contents).length;
  console.log(`${path}: ${contents.length} bytes, ${gzipped} gzipped`);
  if (path.endsWith("winnow.js") && gzipped > MAX_GZIPPED) {
    console.error(`the client may have at most ${MAX_GZIPPED} bytes gzipped`);
    process.exit(1);
  }
  if (!process.argv.includes("--check")) {
    await writeFile(path, contents);
  } else if (!(await readFile(path)).equals(contents)) {
    console.error("it is stale: run `npm run build` in client/js, and commit the result");
    process.exit(1);
  }
}
