// The picture of which ranges of a branch this page's cache knows.

import { useEffect, useState } from "preact/hooks";
import { useBackend } from "./backend.js";
import { counted } from "./notice.js";
import { hrefOf, moved, type Place } from "./place.js";
import { type Stretch, stretchesOf } from "./stretches.js";
import { Key } from "./value.js";

export function Knowledge({ place }: { place: Place }) {
  const { feed, clock, connected } = useBackend();
  const [, setFrames] = useState(0);
  useEffect(() => feed.onArrival(() => setFrames((n) => n + 1)), [feed]);
  // A commit that no watch sees sends no frame, and what is cached would go on passing for current.
  useEffect(() => {
    if (connected && clock > feed.clock) feed.db.read({}).catch(() => {});
  }, [feed, clock, connected]);
  let stretches: Stretch[] = [];
  try {
    stretches = stretchesOf(feed.db.known(place.path), connected ? feed.clock : Infinity, !place.path.length);
  } catch {
    // The path leads into a cycle of links, where there is no branch to know.
  }

  return (
    <section class="card knowledge" aria-label="Cache">
      <header>
        <h2>What this page's cache knows</h2>
      </header>
      <div class="ranges" aria-hidden="true">
        {stretches.map(({ state, from, keys }) => (
          <span key={from} class={state} style={{ flexGrow: state === "unknown" ? 4 : Math.sqrt(keys.length) }} />
        ))}
      </div>
      <ol class="list">
        {stretches.map((stretch) => (
          <li key={stretch.from}>
            <a href={hrefOf({ ...moved(place, place.path), from: stretch.keys[0] ?? (stretch.from || undefined) })}>
              <span class={`swatch ${stretch.state}`} />
              <Caption {...stretch} />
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

function Caption({ state, keys, clock }: Stretch) {
  if (state === "unknown") return <span class="faint">Unknown</span>;
  const [first, last] = [keys[0], keys.length > 1 ? keys.at(-1) : undefined];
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
