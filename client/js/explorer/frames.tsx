import { useLayoutEffect, useState } from "preact/hooks";
import type { Part } from "../src/wire.js";
import { type ReceivedFrame, useBackend } from "./backend.js";
import { counted, Empty } from "./notice.js";

const MAX_ENTRIES = 100;
const SHOWN_CHARACTERS = 20_000;

interface Entry {
  number: number;
  time: string;
  clock: number;
  kinds: string;
  size: string;
  text: string;
}

function kindOf({ error, change }: Part): string {
  if (error) return "error";
  return change ? "change" : "result";
}

const truncate = (text: string) => (text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text);

function entryOf({ frame, text }: ReceivedFrame, number: number): Entry {
  const kinds = new Set([frame.reset && "reset", frame.forget && "forget", ...(frame.parts ?? []).map(kindOf)]);
  return {
    number,
    time: new Date().toLocaleTimeString("en-GB"),
    clock: frame.clock,
    kinds: [...kinds].filter(Boolean).join(", "),
    size: text ? counted(new TextEncoder().encode(text).length, "byte") : "over 1 MB",
    text: text ? truncate(text) : "It came in chunks, and is too large to show.",
  };
}

/** Lists the frames that arrive, newest first. Heartbeats are left out. */
export function Frames({ paused }: { paused: boolean }) {
  const { live } = useBackend();
  const [entries, setEntries] = useState<Entry[]>([]);
  useLayoutEffect(() => {
    let count = 0;
    return live.onFrame((received) => {
      const entry = entryOf(received, count);
      count++;
      if (entry.kinds) setEntries((earlier) => [entry, ...earlier.slice(0, MAX_ENTRIES - 1)]);
    });
  }, [live]);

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
