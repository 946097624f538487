import type { ComponentChildren } from "preact";
import type { Path } from "../src/key.js";
import type { Decision, Explanation } from "./api.js";
import { Icon } from "./icon.js";
import { formatPath } from "./notation.js";
import { counted, Empty } from "./notice.js";
import { hrefOf } from "./place.js";

/** Decisions are listed in this order, so that no error or denial is hidden among those that allow. */
const OUTCOMES = ["error", "denied", "allowed"] as const;

/** The server lists no more covered paths than this, and does not count the rest. */
const MAX_COVERED = 8;

export function Decisions({ explanation: { decisions, omitted } }: { explanation: Explanation }) {
  // The admin condition is shown with the outcome. It is false for most users, and that is not a denial.
  const listed = decisions.filter(({ kind }) => kind !== "admin");
  const groups = OUTCOMES.map((name) => ({ name, members: listed.filter(({ outcome }) => outcome === name) }));
  return (
    <section class="card decisions" aria-label="Decisions">
      <header>
        <h2>Decisions</h2>
        {groups.map(
          ({ name, members }) =>
            members.length > 0 && (
              <span key={name} class={`tag ${name}`}>
                {counted(members.length, name, name === "error" ? "errors" : name)}
              </span>
            ),
        )}
      </header>
      <div class="scroll">
        {!listed.length && <Empty title="No rule was checked" />}
        {groups
          .flatMap(({ members }) => members)
          .map((decision, i) => (
            <DecisionEntry key={i} decision={decision} />
          ))}
      </div>
      {omitted > 0 && (
        <p class="note">
          {counted(omitted, "more decision is", "more decisions are")} left out. Ask for less at a time.
        </p>
      )}
    </section>
  );
}

export function DecisionEntry({ decision }: { decision: Decision }) {
  const { kind, path, under, rule, condition, outcome, reason, terms, inputs, moreInputs } = decision;
  return (
    <article class={`decision ${outcome}`}>
      <h3>
        <span class={`tag ${outcome}`}>
          <Icon name={outcome} />
          {outcome}
        </span>{" "}
        {kind} {kind !== "admin" && <PathLink path={path} />}
      </h3>
      <dl>
        {reason && (
          <Detail label="Reason">
            <p class="reason">{reason}</p>
          </Detail>
        )}
        {rule && (
          <Detail label="Rule">
            <pre>{rule}</pre>
          </Detail>
        )}
        {condition && (
          <Detail label="Condition">
            <pre>{condition.trim()}</pre>
          </Detail>
        )}
        {terms.length > 0 && (
          <Detail label="Because">
            {terms.map((term, i) => (
              <Term key={i} {...term} />
            ))}
          </Detail>
        )}
        {inputs.length > 0 && (
          <Detail label="It read">
            {inputs.map(({ name, value }, i) => (
              <Term key={i} text={name} value={value} />
            ))}
            {moreInputs > 0 && <p class="faint">and {moreInputs.toLocaleString("en")} more</p>}
          </Detail>
        )}
        {under.length > 0 && (
          <Detail label="Covers">
            {under.map((covered, i) => (
              <p key={i}>
                <PathLink path={covered} />
              </p>
            ))}
            {under.length === MAX_COVERED && <p class="faint">and perhaps more</p>}
          </Detail>
        )}
      </dl>
    </article>
  );
}

function Detail({ label, children }: { label: string; children: ComponentChildren }) {
  return (
    <>
      <dt>{label}</dt>
      <dd>{children}</dd>
    </>
  );
}

function Term({ text, value, depth = 0 }: { text: string; value: string; depth?: number }) {
  return (
    <pre class="term" style={{ marginLeft: `${2 * depth}ch` }}>
      <bdi>{text}</bdi> <span class="faint">→</span> <bdi class="value">{value}</bdi>
    </pre>
  );
}

function PathLink({ path }: { path: Path }) {
  return (
    <a href={hrefOf({ view: "Tree", path })}>
      <bdi class="link">{formatPath(path)}</bdi>
    </a>
  );
}
