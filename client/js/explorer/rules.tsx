import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useBackend } from "./backend.js";
import { Decisions } from "./decisions.js";
import { bodyOf, type ExplainRequest } from "./explain-request.js";
import { Field } from "./field.js";
import { fromScript } from "./json-text.js";
import { useLoaded } from "./loaded.js";
import { Empty, ErrorMessage, Loading } from "./notice.js";
import { Outcome } from "./outcome.js";
import type { Place } from "./place.js";
import { exampleQuery } from "./query.js";
import { submitOnCtrlEnter } from "./shortcuts.js";

const KINDS = {
  query: { label: "Query", hint: 'Such as {"posts": [{"last": 10}, {"title": 1}]}.' },
  write: { label: "Write", hint: 'Such as {"posts": {"p1": {"title": "Emma"}}}. It is tried, and never committed.' },
};

export function RulesView({ shown, place }: { shown: boolean; place: Place }) {
  const { api } = useBackend();
  const [user, setUser] = useState("");
  const [claims, setClaims] = useState("");
  const [kind, setKind] = useState<ExplainRequest["kind"]>("query");
  const [typed, setTyped] = useState<{ query?: string; write: string }>({ write: "" });
  const [submitted, setSubmitted] = useState<ExplainRequest>();
  const { value: explanation, error } = useLoaded(submitted, undefined, async (signal) => {
    return submitted && api.explain(bodyOf(submitted), signal);
  });
  const form = useRef<HTMLFormElement>(null);
  const json = typed[kind] ?? exampleQuery(place.path);
  useLayoutEffect(() => form.current?.querySelector<HTMLElement>(".field input")?.focus(), [shown]);
  if (!shown) return null;

  function submit(event: Event) {
    event.preventDefault();
    // The fields show what is sent, since an error names a line and a column of the sent text.
    const request = { user, claims: fromScript(claims), kind, json: fromScript(json) };
    setClaims(request.claims);
    setTyped({ ...typed, [kind]: request.json });
    setSubmitted(request);
  }

  return (
    <div class="rules">
      <form class="card" ref={form} onSubmit={submit} onKeyDown={submitOnCtrlEnter}>
        <header>
          <h2>Rules</h2>
          <div class="choice" role="radiogroup" aria-label="What to explain">
            {(["query", "write"] as const).map((name) => (
              <label key={name}>
                <input type="radio" name="kind" checked={name === kind} onChange={() => setKind(name)} />A {name}
              </label>
            ))}
          </div>
          <button type="submit" class="primary" title="Ctrl+Enter">
            Explain
          </button>
        </header>
        <div class="fields">
          <Field label="User" hint="An id, or empty for a client without a token." value={user} onInput={setUser} />
          <Field
            label="Further claims"
            hint='Optional, such as {"role": "editor"}.'
            lines={2}
            value={claims}
            onInput={setClaims}
          />
          <Field {...KINDS[kind]} lines={5} value={json} onInput={(text) => setTyped({ ...typed, [kind]: text })} />
        </div>
        <ErrorMessage error={error} />
      </form>
      {submitted && explanation ? (
        <>
          <Outcome submitted={submitted} explanation={explanation} />
          <Decisions explanation={explanation} />
        </>
      ) : (
        <section class="card idle">
          {submitted && !error ? (
            <Loading />
          ) : (
            <Empty title="See how the rules treat a user's query or write">
              <p>Each decision shows its rule, what that read, and why it allows or denies.</p>
            </Empty>
          )}
        </section>
      )}
    </div>
  );
}
