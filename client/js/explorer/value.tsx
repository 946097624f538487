// Renders keys and values. Stored data only ever goes into text nodes, never into markup.

import { useMemo } from "preact/hooks";
import type { TreeNode } from "./api.js";
import { indent, pieces } from "./json-text.js";
import { formatKey, formatPath, quote } from "./notation.js";

export function Key({ name }: { name: string }) {
  const text = formatKey(name);
  return <bdi class={text[0] === "=" ? "typed" : undefined}>{text}</bdi>;
}

function classOf(type: TreeNode["type"]): string {
  if (type === "string") return "string";
  return type === "JSON" || type === "bytes" ? "whole" : "number";
}

/** Shows a value, or the first fields of a branch, on one line. */
export function Preview({ node, inner }: { node: TreeNode; inner?: boolean }) {
  const { type, text = "", target = [], rows = [], more } = node;
  if (type === "link") return <bdi class="link">→ {formatPath(target)}</bdi>;
  if (type !== "branch") {
    return (
      <bdi class={classOf(type)}>
        {type === "string" ? quote(text).slice(0, more ? -1 : undefined) : text}
        {more && "…"}
      </bdi>
    );
  }
  if (!rows.length) return <span class="faint">{inner ? "{…}" : "empty"}</span>;
  return (
    <span class="faint">
      {rows.map((row, i) => (
        <span key={row.key}>
          {i > 0 && ", "}
          <Key name={row.key} />: <Preview node={row} inner />
        </span>
      ))}
      {more && ", …"}
    </span>
  );
}

/** Showing more characters than this would make the page slow. */
const MAX_SHOWN = 100_000;

export function Json({ text }: { text: string }) {
  return useMemo(() => {
    const laidOut = indent(text, MAX_SHOWN);
    return (
      <>
        <pre class="json">
          {Array.from(pieces(laidOut.slice(0, MAX_SHOWN)), ([piece, kind]) =>
            kind ? <bdi class={kind}>{piece}</bdi> : piece,
          )}
        </pre>
        {laidOut.length > MAX_SHOWN && <p class="note">Only the first 100,000 characters are shown.</p>}
      </>
    );
  }, [text]);
}
