import { useLayoutEffect, useState } from "preact/hooks";
import { type Arrival, useBackend } from "./backend.js";
import { counted, Empty } from "./notice.js";

const KEPT = 100;
const SHOWN_CHARACTERS = 20_000;

interface Entry {
  number: number;
  time: string;
  clock: number;
  kinds: string;
  size: string;
  text: string;
}

function entryOf({ frame, text }: Arrival, number: number): Entry {
  const parts = (frame.parts ?? []).map((part) => (part.error ? "error" : part.change ? "change" : "result"));
  return {
    number,
    time: new Date().toLocaleTimeString("en-GB"),
    clock: frame.clock,
    kinds: [...new Set([frame.reset && "reset", frame.forget && "forget", ...parts])].filter(Boolean).join(", "),
    size: text ? counted(new TextEncoder().encode(text).length, "byte") : "over 1 MB",
    text: !text
      ? "It came in chunks, and is too large to show."
      : text.slice(0, SHOWN_CHARACTERS) + (text.length > SHOWN_CHARACTERS ? "…" : ""),
  };
}

/** The frames that arrive, newest first, less the heartbeats. */
export function Frames({ paused }: { paused: boolean }) {
  const { feed } = useBackend();
  const [entries, setEntries] = useState<Entry[]>([]);
  useLayoutEffect(() => {
    let count = 0;
    return feed.onArrival((arrival) => {
      const entry = entryOf(arrival, count++);
      if (entry.kinds) setEntries((earlier) => [entry, ...earlier.slice(0, KEPT - 1)]);
    });
  }, [feed]);

  return (
    <section class="card frames" aria-label="Frames">
      <header>
        <h2>Frames</h2>
        {paused && <span class="tag">paused in the past</span>}
        <button type="button" class="quiet" onClick={() => setEntries([])}>
          Clear
        </button>
      </header>
      <div class="scroll">
        {!entries.length && <Empty title="No frames yet" />}
        <ol>
          {entries.map(({ number, time, clock, kinds, size, text }) => (
            <li key={number}>
              <p>
                <span class="tag strong">{kinds}</span> clock {clock}
                <span class="faint">
                  {size} · {time}
                </span>
              </p>
              <pre>{text}</pre>
            </li>
          ))}
        </ol>
      </div>
    </section>
  );
}
