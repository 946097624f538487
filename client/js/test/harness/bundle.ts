import { build } from "esbuild";

/** Returns a module as an inline script, with the development build of React, in which StrictMode is at work. */
export async function inlineScript(entry: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [entry],
    tsconfig: "tsconfig.examples.json",
    alias: { react: "react", "react-dom": "react-dom" },
    bundle: true,
    format: "esm",
    write: false,
  });
  return `<script type="module">${outputFiles[0]?.text}</script>`;
}
