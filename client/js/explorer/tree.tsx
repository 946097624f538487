import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Path } from "../src/key.js";
import type { Listing, TreeNode } from "./api.js";
import { CachePanel } from "./cache-panel.js";
import { Dialog } from "./dialog.js";
import { AddDialog, DeleteDialog, EditDialog, KEY_HINT } from "./editor.js";
import { Field } from "./field.js";
import { Icon, IconButton } from "./icon.js";
import { isOffPage, useListing } from "./listing.js";
import { NodeContent } from "./node-content.js";
import { formatPath, parsePath } from "./notation.js";
import { ErrorMessage, Loading } from "./notice.js";
import { Pager } from "./pager.js";
import { hrefOf, navigate, type Place, pageOf, placeAt } from "./place.js";
import { Rows } from "./rows.js";
import { useShortcuts } from "./shortcuts.js";
import { Key } from "./value.js";

const SERVER_KEYS = {
  $types: "primitives, by type",
  $primitives: "the whole log",
  $indexes: "declared indexes",
  $clients: "outcomes of numbered writes",
};

interface OpenDialog {
  action: "add" | "edit" | "delete" | "go";
  path: Path;
  branch?: boolean;
}

/** Returns the label that says why a place cannot be changed, or undefined if it can. */
function readOnlyLabel({ path, asof }: Place, listing: Listing | undefined): string | undefined {
  if (asof !== undefined) return `as of clock ${listing?.clock ?? asof}`;
  if (listing?.indexes?.some((name) => name === path[0])) return "index, read-only";
  return path[0]?.startsWith("$") ? "read-only" : undefined;
}

export function TreeView({ place }: { place: Place }) {
  const { path } = place;
  const page = pageOf(place);
  const { value: listing, error } = useListing(page, place.asof);
  const [dialog, setDialog] = useState<OpenDialog>();
  const [startRow, setStartRow] = useState<string>();

  // After going up the tree, the selection starts on the row that the user came from.
  const pathText = formatPath(path);
  const previousPath = useRef(path);
  useLayoutEffect(() => {
    setStartRow(previousPath.current[path.length]);
    previousPath.current = path;
  }, [pathText]);

  // The type is unknown while the listing is loading, and if a link is on the way.
  const type = listing?.depth === path.length ? listing.node.type : undefined;
  const rows = listing?.node.rows;
  const readOnly = readOnlyLabel(place, listing);
  const openForNode = (action: OpenDialog["action"]) => setDialog({ action, path, branch: type === "branch" });
  const openForRow = (action: OpenDialog["action"], row: TreeNode) =>
    setDialog({ action, path: [...path, row.key], branch: row.type === "branch" });
  const onClose = () => setDialog(undefined);

  function reveal(key: string) {
    if (isOffPage(key, page, listing)) navigate({ ...placeAt(place, path), from: key });
    setStartRow(key);
  }

  return (
    <div class="tree">
      <section class="card" aria-label="Node">
        <NodeHeader place={place} type={type} readOnly={readOnly} open={openForNode} />
        <ErrorMessage error={error} />
        <div class="scroll" key={JSON.stringify(page)}>
          {rows && (
            <Rows
              place={place}
              rows={rows}
              start={startRow}
              indexes={path.length ? [] : (listing.indexes ?? [])}
              onChange={!readOnly && openForRow}
            />
          )}
          {listing && !rows && <NodeContent place={place} listing={listing} />}
          {!listing && !error && <Loading />}
        </div>
        {(!listing || type === "branch") && <Pager key={pathText} place={place} listing={listing} />}
      </section>
      <aside>
        <CachePanel place={place} />
        <ServerKeys place={place} />
      </aside>
      {dialog?.action === "add" && <AddDialog path={dialog.path} onClose={onClose} onAdded={reveal} />}
      {dialog?.action === "edit" && <EditDialog path={dialog.path} onClose={onClose} />}
      {dialog?.action === "delete" && <DeleteDialog path={dialog.path} branch={!!dialog.branch} onClose={onClose} />}
      {dialog?.action === "go" && <PathDialog place={place} onClose={onClose} />}
    </div>
  );
}

interface HeaderProps {
  place: Place;
  type: TreeNode["type"] | undefined;
  readOnly: string | undefined;
  open(action: OpenDialog["action"]): void;
}

/** Shows the path, and offers the actions on the node itself as buttons and shortcuts. */
function NodeHeader({ place, type, readOnly, open }: HeaderProps) {
  const { path } = place;
  const writable = !readOnly && type !== undefined;
  const isLeaf = type !== "branch" && type !== "absent";
  const add = writable && !isLeaf && (() => open("add"));
  const edit = writable && isLeaf && (() => open("edit"));
  const remove = writable && path.length > 0 && type !== "absent" && (() => open("delete"));
  const primary = add || edit;
  useShortcuts({
    "/": () => open("go"),
    n: add,
    e: edit,
    // In a branch, the Delete key acts on the selected row.
    Delete: isLeaf && remove,
    ArrowLeft: path.length > 0 && (() => navigate(placeAt(place, path.slice(0, -1)))),
  });

  return (
    <header>
      <nav class="crumbs" aria-label="Path">
        <a href={hrefOf(placeAt(place, []))}>root</a>
        {path.map((key, i) => (
          <a key={formatPath(path.slice(0, i + 1))} href={hrefOf(placeAt(place, path.slice(0, i + 1)))}>
            <Key name={key} />
          </a>
        ))}
      </nav>
      {readOnly && <span class="tag">{readOnly}</span>}
      <IconButton icon="search" label="Go to a path" onClick={() => open("go")} />
      {remove && <IconButton icon="delete" label="Delete this node" onClick={remove} />}
      {primary && (
        <button type="button" class="primary" onClick={primary}>
          <Icon name={add ? "add" : "edit"} /> {add ? "Add key" : "Edit"}
        </button>
      )}
    </header>
  );
}

function ServerKeys({ place }: { place: Place }) {
  return (
    <section class="card">
      <header>
        <h2>The server's keys</h2>
      </header>
      <ul class="list">
        {Object.entries(SERVER_KEYS).map(([key, description]) => (
          <li key={key}>
            <a href={hrefOf(placeAt(place, [key]))}>
              <code>{key}</code> <span class="faint">{description}</span>
            </a>
          </li>
        ))}
      </ul>
    </section>
  );
}

function PathDialog({ place, onClose }: { place: Place; onClose(): void }) {
  const [text, setText] = useState(formatPath(place.path));
  const run = () => navigate(placeAt(place, parsePath(text)));
  return (
    <Dialog title="Go to a path" action={{ label: "Go", run }} onClose={onClose}>
      <Field label="Path" hint={`Keys between slashes. ${KEY_HINT}`} autofocus value={text} onInput={setText} />
    </Dialog>
  );
}
