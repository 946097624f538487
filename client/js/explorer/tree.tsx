import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { compareKeys, type Path } from "../src/key.js";
import type { Listing, Page } from "./api.js";
import { useBackend, useWatch } from "./backend.js";
import { Dialog } from "./dialog.js";
import { AddDialog, DeleteDialog, EditDialog, KEY_HINT } from "./editor.js";
import { Field } from "./field.js";
import { Icon, IconButton } from "./icon.js";
import { Knowledge } from "./knowledge.js";
import { useLoaded } from "./loaded.js";
import { formatPath, parsePath } from "./notation.js";
import { Empty, Loading, Problem } from "./notice.js";
import { Pager } from "./pager.js";
import { go, hrefOf, moved, type Place, pageOf } from "./place.js";
import { Rows } from "./rows.js";
import { useShortcuts } from "./shortcuts.js";
import { Glimpse, Json, Key } from "./value.js";

const SERVER_KEYS = {
  $types: "primitives, by type",
  $primitives: "the whole log",
  $indexes: "declared indexes",
  $clients: "outcomes of numbered writes",
};

/** Returns the query that covers what the server lists: 50 rows and 4 fields of each, and one more of either. */
function coverOf({ path, from, backwards }: Page): string {
  const window = (options: object, fields: unknown) => ({ $alias: path, $query: [options, fields] });
  const glimpse = [{ first: 5 }, {}];
  const page = window(backwards ? { last: 51, before: from } : { first: 51, since: from }, glimpse);
  const beside = window(backwards ? { first: 1, since: from } : { last: 1, before: from }, {});
  return JSON.stringify(from === undefined ? { page } : { page, beside });
}

interface Task {
  action: "add" | "edit" | "delete" | "go";
  path: Path;
  branch?: boolean;
}

export function TreeView({ place }: { place: Place }) {
  const { api, clock, connected } = useBackend();
  const { path, asof } = place;
  const page = pageOf(place);
  const subject = JSON.stringify(page);
  const watch = useWatch(asof === undefined ? coverOf(page) : undefined);
  // A watch follows links, so a cycle ends it. The page is then read whenever the clock has moved.
  const polled = asof === undefined && (watch.error || !connected);
  const { value: listing, error } = useLoaded(
    subject,
    [watch.revision, asof, connected, polled && clock].join(),
    (signal) => api.node(page, asof, signal),
  );
  const [task, setTask] = useState<Task>();
  const [start, setStart] = useState<string>();

  const where = formatPath(path);
  const previous = useRef(path);
  useLayoutEffect(() => {
    setStart(previous.current[path.length]);
    previous.current = path;
  }, [where]);

  const type = listing?.depth === path.length ? listing.node.type : undefined;
  const indexes = listing?.indexes ?? [];
  const inIndex = indexes.some((name) => name === path[0]);
  const writable = asof === undefined && !path[0]?.startsWith("$") && !inIndex;
  const restriction = inIndex ? "index, read-only" : "read-only";
  const begin = (action: Task["action"]) => () => setTask({ action, path, branch: type === "branch" });
  const add = writable && (type === "branch" || type === "absent") && begin("add");
  const edit = writable && type && type !== "branch" && type !== "absent" && begin("edit");
  const remove = writable && path.length > 0 && type && type !== "absent" && begin("delete");
  const rows = listing?.node.rows;
  const onClose = () => setTask(undefined);
  useShortcuts({
    "/": begin("go"),
    n: add,
    e: edit,
    Delete: edit && remove,
    ArrowLeft: path.length > 0 && (() => go(moved(place, path.slice(0, -1)))),
  });

  function reveal(key: string) {
    const [first, next] = [rows?.[0]?.key, listing?.next ?? undefined];
    const before = (listing?.earlier || page.from !== undefined) && compareKeys(key, first ?? page.from ?? "") < 0;
    const last = rows?.at(-1)?.key ?? "";
    const beyond = (next !== undefined || rows?.length === 50) && compareKeys(key, last) > 0;
    if (before || beyond) go({ ...moved(place, path), from: key });
    setStart(key);
  }

  return (
    <div class="tree">
      <section class="card" aria-label="Node">
        <header>
          <nav class="crumbs" aria-label="Path">
            <a href={hrefOf(moved(place, []))}>root</a>
            {path.map((key, i) => (
              <a key={formatPath(path.slice(0, i + 1))} href={hrefOf(moved(place, path.slice(0, i + 1)))}>
                <Key name={key} />
              </a>
            ))}
          </nav>
          {!writable && (
            <span class="tag">{asof === undefined ? restriction : `as of clock ${listing?.clock ?? asof}`}</span>
          )}
          <IconButton icon="search" label="Go to a path" onClick={begin("go")} />
          {remove && <IconButton icon="delete" label="Delete this node" onClick={remove} />}
          {(add || edit) && (
            <button type="button" class="primary" onClick={add || edit || undefined}>
              <Icon name={add ? "add" : "edit"} /> {add ? "Add key" : "Edit"}
            </button>
          )}
        </header>
        <Problem error={error} />
        <div class="scroll" key={subject}>
          {listing && rows ? (
            <Rows
              place={place}
              rows={rows}
              start={start}
              indexes={path.length ? [] : indexes}
              onChange={
                writable &&
                ((action, row) => setTask({ action, path: [...path, row.key], branch: row.type === "branch" }))
              }
            />
          ) : listing ? (
            <Rowless place={place} listing={listing} />
          ) : (
            !error && <Loading />
          )}
        </div>
        {(!listing || type === "branch") && <Pager key={where} place={place} listing={listing} />}
      </section>
      <aside>
        <Knowledge place={place} />
        <section class="card">
          <header>
            <h2>The server's keys</h2>
          </header>
          <ul class="list">
            {Object.entries(SERVER_KEYS).map(([key, holds]) => (
              <li key={key}>
                <a href={hrefOf(moved(place, [key]))}>
                  <code>{key}</code> <span class="faint">{holds}</span>
                </a>
              </li>
            ))}
          </ul>
        </section>
      </aside>
      {task?.action === "add" && <AddDialog path={task.path} onClose={onClose} onAdded={reveal} />}
      {task?.action === "edit" && <EditDialog path={task.path} onClose={onClose} />}
      {task?.action === "delete" && <DeleteDialog path={task.path} branch={!!task.branch} onClose={onClose} />}
      {task?.action === "go" && <PathDialog place={place} onClose={onClose} />}
    </div>
  );
}

/** A value, a link, or why there is nothing to list. */
function Rowless({ place, listing: { node, depth, earlier, next } }: { place: Place; listing: Listing }) {
  const { path, asof } = place;
  if (node.target) {
    const target = [...node.target, ...path.slice(depth)];
    return (
      <Empty title={depth < path.length ? `${formatPath(path.slice(0, depth))} is a link` : "This is a link"}>
        <a href={hrefOf(moved(place, target))}>
          <Glimpse node={{ ...node, target }} />
        </a>
      </Empty>
    );
  }
  if (node.type === "absent") {
    return (
      <Empty title={asof === undefined ? "There is nothing at this path" : "There was nothing at this path then"} />
    );
  }
  if (node.type !== "branch") {
    return (
      <div class="leaf">
        <span class="tag">{node.type}</span>
        {node.type === "JSON" ? <Json text={node.text ?? ""} /> : <pre>{node.text}</pre>}
      </div>
    );
  }
  if (earlier || next !== null) return <Empty title={`There are no rows ${earlier ? "from" : "before"} this key`} />;
  if (path.length || asof !== undefined)
    return <Empty title={`This branch ${asof === undefined ? "is" : "was"} empty`} />;
  return (
    <Empty title="The tree is empty">
      <p>Add a key, or write from a terminal and watch it appear:</p>
      <code>winnow put greeting '"hello"'</code>
    </Empty>
  );
}

function PathDialog({ place, onClose }: { place: Place; onClose(): void }) {
  const [text, setText] = useState(formatPath(place.path));
  const run = () => go(moved(place, parsePath(text)));
  return (
    <Dialog title="Go to a path" action={{ label: "Go", run }} onClose={onClose}>
      <Field label="Path" hint={`Keys between slashes. ${KEY_HINT}`} autofocus value={text} onInput={setText} />
    </Dialog>
  );
}
