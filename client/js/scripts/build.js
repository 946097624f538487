// Builds the assets that the server embeds. With --check it only fails if those in the repository are stale.

import { readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

const MAX_GZIPPED = 15_000;

const { outputFiles } = await build({
  absWorkingDir: fileURLToPath(new URL("..", import.meta.url)),
  entryPoints: { winnow: "src/served.ts" },
  outdir: "../../server/web/assets",
  banner: {
    js: "// Winnow (Apache-2.0), built from client/js. Includes ulid (MIT, Copyright (c) 2017 Alizain Feerasta).",
  },
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  write: false,
});

for (const { path, contents } of outputFiles) {
  const gzipped = gzipSync(contents).length;
  console.log(`${path}: ${contents.length} bytes, ${gzipped} gzipped`);
  if (path.endsWith("winnow.js") && gzipped > MAX_GZIPPED) {
    console.error(`the client may have at most ${MAX_GZIPPED} bytes gzipped`);
    process.exit(1);
  }
  if (!process.argv.includes("--check")) await writeFile(path, contents);
  else if (!(await readFile(path)).equals(contents)) {
    console.error("it is stale: run `npm run build` in client/js, and commit the result");
    process.exit(1);
  }
}
