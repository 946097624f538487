import type { Listing } from "./api.js";
import { formatPath } from "./notation.js";
import { Empty } from "./notice.js";
import { hrefOf, type Place, placeAt } from "./place.js";
import { Json, Preview } from "./value.js";

/** Shows a node that has no rows to list: its value, its link, or the reason why there is nothing. */
export function NodeContent({ place, listing: { node, depth, earlier, next } }: { place: Place; listing: Listing }) {
  const { path, asof } = place;
  if (node.target) {
    const target = [...node.target, ...path.slice(depth)];
    return (
      <Empty title={depth < path.length ? `${formatPath(path.slice(0, depth))} is a link` : "This is a link"}>
        <a href={hrefOf(placeAt(place, target))}>
          <Preview node={{ ...node, target }} />
        </a>
      </Empty>
    );
  }
  if (node.type === "absent") {
    return (
      <Empty title={asof === undefined ? "There is nothing at this path" : "There was nothing at this path then"} />
    );
  }
  if (node.type !== "branch") {
    return (
      <div class="leaf">
        <span class="tag">{node.type}</span>
        {node.type === "JSON" ? <Json text={node.text ?? ""} /> : <pre>{node.text}</pre>}
      </div>
    );
  }
  if (earlier || next !== null) return <Empty title={`There are no rows ${earlier ? "from" : "before"} this key`} />;
  if (asof !== undefined) return <Empty title="This branch was empty" />;
  if (path.length) return <Empty title="This branch is empty" />;
  return (
    <Empty title="The tree is empty">
      <p>Add a key, or write from a terminal and watch it appear:</p>
      <code>winnow put greeting '"hello"'</code>
    </Empty>
  );
}
