import { memo, StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { connect, newId } from "winnow";
import { type Row, useConnection, useInfiniteList, useQuery, useWrite } from "winnow/react";

interface Schema {
  tasks: Record<string, { title: string; done: boolean }>;
  added: number;
}

const db = connect<Schema>();
const fields = { title: 1, done: 1 } as const;

// A row keeps its identity until it changes, so with memo only that row renders again.
const Task = memo(({ task }: { task: Row<Schema, ["tasks"], typeof fields> }) => {
  const { write, error } = useWrite(db);
  return (
    <li>
      <label>
        <input
          type="checkbox"
          checked={!!task.done}
          onChange={(event) => write(["tasks", task.$key, "done"], event.target.checked)}
        />{" "}
        {task.title}
      </label>
      {error && <span role="alert">{error.message}</span>}
      <button type="button" aria-label={`Delete ${task.title}`} onClick={() => write(["tasks", task.$key], null)}>
        Delete
      </button>
    </li>
  );
});

function Tasks() {
  const { rows, hasMore, loadMore, error } = useInfiniteList(db, ["tasks"], { last: 10 }, fields);
  if (error) return <p role="alert">{error.message}</p>;
  return (
    <>
      <ul>
        {rows.toReversed().map((task) => (
          <Task key={task.$key} task={task} />
        ))}
      </ul>
      {hasMore && (
        <button type="button" onClick={loadMore}>
          Show older
        </button>
      )}
    </>
  );
}

function NewTask() {
  const { write, error } = useWrite(db);
  const add = (form: FormData) => {
    write({ tasks: { [newId()]: { title: String(form.get("title")), done: false } }, added: { $inc: 1 } });
  };
  return (
    <form action={add}>
      <input name="title" aria-label="Task" autoComplete="off" required />
      <button type="submit">Add</button>
      {error && <span role="alert">{error.message}</span>}
    </form>
  );
}

function Status() {
  const { data } = useQuery(db, { added: 1 });
  const status = useConnection(db, ({ connected, pending }) => {
    if (!connected) return "Not connected";
    return pending ? "Saving" : "All saved";
  });
  return (
    <p role="status">
      {status}. {data && `${data.added ?? 0} added so far.`}
    </p>
  );
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <StrictMode>
    <h1>Tasks</h1>
    <Status />
    <NewTask />
    <Tasks />
  </StrictMode>,
);
