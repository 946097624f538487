// Builds the issue board of `winnow demo`, for build.js.

import { fileURLToPath } from "node:url";
import { build } from "esbuild";

export const { outputFiles: boardFiles } = await build({
  absWorkingDir: fileURLToPath(new URL("..", import.meta.url)),
  entryPoints: [
    { in: "../../examples/board/src/main.tsx", out: "board" },
    { in: "../../examples/board/src/board.css", out: "board" },
  ],
  outdir: "../../examples/board/public/built",
  banner: {
    js: "// Winnow (Apache-2.0), built from examples/board/src. Includes React (MIT, Copyright (c) Meta Platforms, Inc. and affiliates).",
  },
  // The examples have no node_modules, so their imports resolve to this folder's packages.
  tsconfig: "tsconfig.examples.json",
  alias: { react: "react", "react-dom": "react-dom" },
  // The page's import map takes the client from the server.
  plugins: [{ name: "served", setup: (b) => b.onResolve({ filter: /^winnow$/ }, () => ({ external: true })) }],
  bundle: true,
  minify: true,
  legalComments: "none",
  format: "esm",
  target: "es2022",
  write: false,
});
