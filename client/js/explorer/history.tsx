import { useRef, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import { useBackend } from "./backend.js";
import { IconButton } from "./icon.js";
import { ErrorMessage } from "./notice.js";
import { useShortcuts } from "./shortcuts.js";

/** Returns the clock of the last commit that had ended by a given clock. */
type LastCommitAt = (clock: number) => Promise<number>;

/**
 * Finds the first commit that ends after a clock. A commit may span a million clocks, so the search
 * doubles and then halves.
 */
async function nextCommit(lastCommitAt: LastCommitAt, after: number, latest: number): Promise<number> {
  let low = after;
  let high = latest;
  for (let step = 1; high - low > 1; step *= 2) {
    const probe = Math.min(low + step, Math.floor((low + high) / 2));
    const commit = await lastCommitAt(probe);
    if (commit > after) high = commit;
    else low = probe;
  }
  return high;
}

async function previousCommit(lastCommitAt: LastCommitAt, clock: number): Promise<number> {
  const current = await lastCommitAt(clock);
  return lastCommitAt(Math.max(0, current - 1));
}

export function HistoryBar({ asof, showClock }: { asof?: number; showClock(asof?: number): void }) {
  const { api, clock } = useBackend();
  const [error, setError] = useState<Error>();
  const [typed, setTyped] = useState<string>();
  const shown = Math.min(asof ?? clock, clock);
  const lastCommitAt: LastCommitAt = async (at) => (await api.read("{}", at)).clock;

  function show(at: number) {
    setError(undefined);
    setTyped(undefined);
    showClock(at < clock ? Math.max(0, Math.floor(at)) : undefined);
  }

  const stepping = useRef(false);
  const step = (find: () => Promise<number>) => async () => {
    if (stepping.current) return;
    stepping.current = true;
    await find().then(show, (thrown) => setError(asError(thrown)));
    stepping.current = false;
  };
  const back = shown > 0 && step(() => previousCommit(lastCommitAt, shown));
  const forward = asof !== undefined && step(() => nextCommit(lastCommitAt, shown, clock));
  useShortcuts({ ",": back, ".": forward });

  return (
    <section class={asof === undefined ? "history" : "history past"} aria-label="History">
      <ErrorMessage error={error} />
      <strong>{asof === undefined ? "Now" : "Past"}</strong>
      <IconButton icon="previous" label="Previous commit" onClick={back} />
      <input
        type="range"
        aria-label="Clock in history"
        min={0}
        max={clock}
        value={shown}
        onInput={({ currentTarget }) => show(currentTarget.valueAsNumber)}
      />
      <IconButton icon="next" label="Next commit" onClick={forward} />
      <label>
        <span>Clock</span>
        <input
          type="number"
          aria-label="Clock"
          min={0}
          value={typed ?? shown}
          onFocus={() => setTyped(`${shown}`)}
          onBlur={() => setTyped(undefined)}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
          onChange={({ currentTarget }) => show(currentTarget.valueAsNumber)}
        />
      </label>
      <button type="button" aria-disabled={asof === undefined} onClick={() => show(clock)}>
        Back to now
      </button>
    </section>
  );
}
