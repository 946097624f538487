import { type DragEvent, useState } from "react";
import { useWrite } from "winnow/react";
import { DRAGGED_ISSUE } from "./card.js";
import { Cards } from "./cards.js";
import { type Column, useColumns } from "./columns.js";
import { db, moveTo, newIssue, STATUSES, type Status } from "./db.js";

export function Board({ hidden }: { hidden: boolean }) {
  const columns = useColumns();
  return (
    <div className="board" hidden={hidden}>
      {(Object.keys(STATUSES) as Status[]).map((status) => (
        <Lane key={status} status={status} {...columns[status]} />
      ))}
    </div>
  );
}

function Lane({ status, list, issues }: Column & { status: Status }) {
  const { write, error } = useWrite(db);
  const [isDropTarget, setDropTarget] = useState(false);
  const hover = (event: DragEvent) => {
    if (!event.dataTransfer.types.includes(DRAGGED_ISSUE)) return;
    event.preventDefault();
    setDropTarget(true);
  };
  const drop = (event: DragEvent) => {
    const id = event.dataTransfer.getData(DRAGGED_ISSUE);
    if (id) write(["issues", id], moveTo(status));
    setDropTarget(false);
  };
  const add = (form: FormData) => {
    const title = String(form.get("title")).trim();
    if (title) write(newIssue(title));
  };
  return (
    <section
      className={isDropTarget ? "lane targeted" : "lane"}
      data-status={status}
      aria-label={STATUSES[status]}
      onDragOver={hover}
      onDragLeave={() => setDropTarget(false)}
      onDrop={drop}
    >
      <h2>
        {STATUSES[status]} <small>{list.loading ? "" : `${issues.length}${list.hasMore ? "+" : ""}`}</small>
      </h2>
      {status === "todo" && (
        <form action={add}>
          <input name="title" aria-label="New issue" placeholder="Add an issue, and press Enter" autoComplete="off" />
        </form>
      )}
      {error && <p role="alert">{error.message}</p>}
      <Cards list={list} issues={issues} empty="No issues here." />
    </section>
  );
}
