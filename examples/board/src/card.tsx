import { type CSSProperties, memo, useLayoutEffect, useRef, useState } from "react";
import { useQuery, useWrite } from "winnow/react";
import { asNumber, asText, db, type Issue, moveTo, STATUSES, type Status } from "./db.js";

/** The media type under which a dragged card carries its id. */
export const DRAGGED_ISSUE = "application/x-issue";

/**
 * The titles that are being edited, by id. A card that moves to another column is remounted, and keeps its
 * edit here.
 */
const unsavedTitles = new Map<string, string>();

export const Card = memo(({ id, issue }: { id: string; issue: Issue }) => {
  const { write, pending, error } = useWrite(db);
  const [editing, setEditing] = useState(unsavedTitles.has(id));
  const [fresh] = useState(() => Date.now() - asNumber(issue.moved) < 2000);
  const title = asText(issue.title);
  const label = asText(issue.label);
  const votes = asNumber(issue.votes);
  const rename = (typed: string) => {
    unsavedTitles.delete(id);
    setEditing(false);
    if (typed.trim() && typed.trim() !== title) write(["issues", id, "title"], typed.trim());
  };
  return (
    <li
      className={`card${fresh ? " fresh" : ""}${pending ? " pending" : ""}`}
      data-id={id}
      draggable={!editing}
      onDragStart={(event) => event.dataTransfer.setData(DRAGGED_ISSUE, id)}
    >
      <div className="line">
        <span className="id">#{id.slice(-4)}</span>
        {label && (
          <span className="label" data-label={label}>
            {label}
          </span>
        )}
        <select
          className="status"
          aria-label="Status"
          value={asText(issue.status)}
          onChange={(event) => write(["issues", id], moveTo(event.target.value as Status))}
        >
          {Object.entries(STATUSES).map(([status, name]) => (
            <option key={status} value={status}>
              {name}
            </option>
          ))}
        </select>
      </div>
      {editing ? (
        <TitleField id={id} title={title} onDone={rename} />
      ) : (
        <button type="button" className="title" title="Rename" onClick={() => setEditing(true)}>
          {title || "Untitled"}
        </button>
      )}
      <div className="line">
        <Assignee
          team={issue.assignee}
          onChange={(team) => write(["issues", id, "assignee"], team ? { $link: ["teams", team] } : null)}
        />
        <button
          type="button"
          className="votes"
          aria-label={`Vote (${votes})`}
          onClick={() => write(["issues", id, "votes"], { $inc: 1 })}
        >
          {votes}
        </button>
      </div>
      {error && <p role="alert">{error.message}</p>}
    </li>
  );
});

/** Calls `onDone` with the new title, or with an empty string if the edit was cancelled or changed nothing. */
function TitleField({ id, title, onDone }: { id: string; title: string; onDone(typed: string): void }) {
  const [initial] = useState(title);
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    input.current?.focus();
    if (unsavedTitles.has(id)) input.current?.setSelectionRange(input.current.value.length, input.current.value.length);
    else input.current?.select();
  }, [id]);
  return (
    <input
      ref={input}
      className="title"
      aria-label="Title"
      defaultValue={unsavedTitles.get(id) ?? initial}
      onChange={({ target }) => unsavedTitles.set(id, target.value)}
      onBlur={({ target }) => onDone(target.value === initial ? "" : target.value)}
      onKeyDown={({ key, currentTarget: field, nativeEvent }) => {
        if (nativeEvent.isComposing) return;
        if (key === "Escape") field.value = initial;
        if (key === "Escape" || key === "Enter") field.blur();
      }}
    />
  );
}

function Assignee({ team, onChange }: { team: Issue["assignee"]; onChange(id: string): void }) {
  // Every card runs this query, and they all share one watch.
  const teams = useQuery(db, { teams: [{}, { name: 1, hue: 1 }] }).data?.teams ?? [];
  return (
    <label className="assignee">
      <span className="avatar" style={{ "--hue": team ? asNumber(team.hue) : undefined } as CSSProperties} aria-hidden>
        {asText(team?.name)
          .replace(/^Team /, "")
          .match(/./u)}
      </span>
      <select
        aria-label="Assignee"
        value={teams.find(({ name }) => name === team?.name)?.$key ?? ""}
        onChange={(event) => onChange(event.target.value)}
      >
        <option value="">Unassigned</option>
        {teams.map(({ $key, name }) => (
          <option key={$key} value={$key}>
            {asText(name) || $key}
          </option>
        ))}
      </select>
    </label>
  );
}
