import { useRef, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import { useBackend } from "./backend.js";
import { IconButton } from "./icon.js";
import { Problem } from "./notice.js";
import { useShortcuts } from "./shortcuts.js";

/** Returns the clock of the last commit that had ended by a clock. */
type Settle = (clock: number) => Promise<number>;

/** A commit may take a million clocks, so its end is found by doubling and then halving. */
async function nextCommit(settle: Settle, after: number, latest: number): Promise<number> {
  let [low, high] = [after, latest];
  for (let step = 1; high - low > 1; step *= 2) {
    const tried = Math.min(low + step, Math.floor((low + high) / 2));
    const settled = await settle(tried);
    if (settled > after) high = settled;
    else low = tried;
  }
  return high;
}

export function HistoryBar({ asof, travel }: { asof?: number; travel(asof?: number): void }) {
  const { api, clock } = useBackend();
  const [error, setError] = useState<Error>();
  const [typed, setTyped] = useState<string>();
  const shown = Math.min(asof ?? clock, clock);
  const settle: Settle = async (at) => (await api.read("{}", at)).clock;

  function show(at: number) {
    setError(undefined);
    setTyped(undefined);
    travel(at < clock ? Math.max(0, Math.floor(at)) : undefined);
  }

  const stepping = useRef(false);
  const step = (find: () => Promise<number>) => async () => {
    if (stepping.current) return;
    stepping.current = true;
    await find().then(show, (thrown) => setError(asError(thrown)));
    stepping.current = false;
  };
  const back = shown > 0 && step(async () => settle(Math.max(0, (await settle(shown)) - 1)));
  const forward = asof !== undefined && step(() => nextCommit(settle, shown, clock));
  useShortcuts({ ",": back, ".": forward });

  return (
    <section class={asof === undefined ? "history" : "history past"} aria-label="History">
      <Problem error={error} />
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
