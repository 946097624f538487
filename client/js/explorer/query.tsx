import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { memberName, type Path } from "../src/key.js";
import { useBackend, useWatch } from "./backend.js";
import { VERBATIM } from "./field.js";
import { Frames } from "./frames.js";
import { fromScript } from "./json-text.js";
import { useLoaded } from "./loaded.js";
import { Empty, ErrorMessage, Loading } from "./notice.js";
import type { Place } from "./place.js";
import { submitOnCtrlEnter } from "./shortcuts.js";
import { Json } from "./value.js";

/** Returns a query for the first keys under a path, which is cheap whatever those keys hold. */
export const exampleQuery = (path: Path) =>
  path.reduceRight((inner, key) => `{${JSON.stringify(memberName(key))}: ${inner}}`, '[{"first": 10}, {}]');

export function QueryView({ shown, place }: { shown: boolean; place: Place }) {
  const [typed, setTyped] = useState<string>();
  const [run, setRun] = useState<{ query: string; number: number }>();
  const field = useRef<HTMLTextAreaElement>(null);
  const text = typed ?? exampleQuery(place.path);
  useLayoutEffect(() => field.current?.focus(), [shown]);
  if (!shown) return null;

  function submit(event: Event) {
    event.preventDefault();
    // The field shows what is sent, since an error names a line and a column of the sent text.
    const query = fromScript(text);
    setTyped(query);
    setRun({ query, number: (run?.number ?? 0) + 1 });
  }

  return (
    <div class="query">
      <form class="card" onSubmit={submit} onKeyDown={submitOnCtrlEnter}>
        <header>
          <h2>Query</h2>
          {run && (
            <button type="button" onClick={() => setRun(undefined)}>
              Stop
            </button>
          )}
          <button type="submit" class="primary" title="Ctrl+Enter">
            Run
          </button>
        </header>
        <textarea
          {...VERBATIM}
          ref={field}
          aria-label="Query"
          rows={5}
          value={text}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
        />
      </form>
      {run ? (
        <LiveResult key={run.number} query={run.query} asof={place.asof} />
      ) : (
        <section class="card idle">
          <Empty title="Run a query to watch its result and frames">
            <p>Fields, a window over a branch, or both:</p>
            <code>{'{"posts": [{"last": 10}, {"title": 1, "author": {"name": 1}}]}'}</code>
          </Empty>
        </section>
      )}
    </div>
  );
}

function LiveResult({ query, asof }: { query: string; asof?: number }) {
  const { api, connected } = useBackend();
  const watch = useWatch(asof === undefined ? query : undefined);
  const read = useLoaded(query, [watch.revision, asof, connected].join(), (signal) => api.read(query, asof, signal));
  // The HTTP read's error is preferred to the watch's, since it names the line and the column.
  const error = read.error ?? (read.value && watch.error);
  return (
    <>
      <section class="card result" aria-label="Result">
        <header>
          <h2>Result</h2>
          {read.value && !error && (
            <span class="tag">
              {asof === undefined ? "live, read at" : "as of"} clock {read.value.clock}
            </span>
          )}
        </header>
        <ErrorMessage error={error} />
        <div class="scroll">{!read.error && (read.value ? <Json text={read.value.data} /> : <Loading />)}</div>
      </section>
      <Frames paused={asof !== undefined} />
    </>
  );
}
