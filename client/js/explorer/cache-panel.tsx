// Draws which ranges of a branch this page's cache knows.

import { useEffect, useState } from "preact/hooks";
import { useBackend } from "./backend.js";
import { type Segment, segmentsOf } from "./cache-segments.js";
import { counted } from "./notice.js";
import { hrefOf, type Place, placeAt } from "./place.js";
import { Key } from "./value.js";

export function CachePanel({ place }: { place: Place }) {
  const { live, clock, connected } = useBackend();
  const [, setFrames] = useState(0);
  useEffect(() => live.onFrame(() => setFrames((n) => n + 1)), [live]);
  // A commit that affects no watch sends no frame, so old cached data would still be drawn as current.
  // An empty read fetches a frame with the new clock.
  useEffect(() => {
    if (connected && clock > live.clock) live.db.read({}).catch(() => {});
  }, [live, clock, connected]);
  let segments: Segment[] = [];
  try {
    segments = segmentsOf(live.db.known(place.path), connected ? live.clock : Infinity, !place.path.length);
  } catch {
    // The path leads into a cycle of links, so there is no branch to draw.
  }

  return (
    <section class="card cache-panel" aria-label="Cache">
      <header>
        <h2>What this page's cache knows</h2>
      </header>
      <div class="ranges" aria-hidden="true">
        {segments.map(({ state, from, keys }) => (
          <span key={from} class={state} style={{ flexGrow: state === "unknown" ? 4 : Math.sqrt(keys.length) }} />
        ))}
      </div>
      <ol class="list">
        {segments.map((segment) => (
          <li key={segment.from}>
            <a href={hrefOf({ ...placeAt(place, place.path), from: segment.keys[0] ?? (segment.from || undefined) })}>
              <span class={`swatch ${segment.state}`} />
              <Caption {...segment} />
            </a>
          </li>
        ))}
      </ol>
      <p class="note">
        The keys under this path, in order. Inside a known range the cache also knows which keys are absent.
      </p>
    </section>
  );
}

function Caption({ state, keys, clock }: Segment) {
  if (state === "unknown") return <span class="faint">Unknown</span>;
  const first = keys[0];
  const last = keys.length > 1 ? keys.at(-1) : undefined;
  return (
    <span class="caption">
      {first !== undefined && (
        <code>
          <Key name={first} />
          {last !== undefined && (
            <>
              {" … "}
              <Key name={last} />
            </>
          )}
        </code>
      )}{" "}
      <span class="faint">
        {keys.length ? counted(keys.length, "key") : "No keys"},{" "}
        {state === "older" ? `as of clock ${clock}` : "current"}
      </span>
    </span>
  );
}
