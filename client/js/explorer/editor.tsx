// The dialogs that change the tree.

import { useEffect, useId, useRef, useState } from "preact/hooks";
import { asError, type WinnowError } from "../src/error.js";
import type { Path } from "../src/key.js";
import type { Listing } from "./api.js";
import { useBackend } from "./backend.js";
import { Dialog } from "./dialog.js";
import { type Draft, deleting, draftOf, KINDS, storing } from "./draft.js";
import { Field } from "./field.js";
import { formatPath, parseKey, quote, unquote } from "./notation.js";
import { Problem } from "./notice.js";
import { Glimpse } from "./value.js";

export const KEY_HINT = 'Plain text, "quoted", or typed: =42, =2024-05-01T12:00:00Z, =["open", 3].';

interface Props {
  path: Path;
  onClose(): void;
}

/** A string keeps its meaning when its escapes are shown or hidden, and nothing is dropped that a field cannot hold. */
function converted({ kind, text }: Draft, to: Draft["kind"]): Draft {
  if (kind === "string" && to === "escaped") return { kind: to, text: quote(text) };
  try {
    if (kind === "escaped" && to === "string") return draftOf({ key: "", type: to, text: unquote(text) });
  } catch {
    // It is no JSON string, so it stands for itself.
  }
  return { kind: to, text };
}

function DraftFields({ draft, onChange, focus }: { draft: Draft; onChange(draft: Draft): void; focus?: boolean }) {
  const id = useId();
  const { hint, lines } = KINDS[draft.kind];
  return (
    <>
      <div class="field">
        <label for={id}>Type</label>
        <select
          id={id}
          value={draft.kind}
          onChange={({ currentTarget }) => onChange(converted(draft, currentTarget.value as Draft["kind"]))}
        >
          {Object.entries(KINDS).map(([kind, { label }]) => (
            <option key={kind} value={kind}>
              {label}
            </option>
          ))}
        </select>
        {!lines && <small>{hint}</small>}
      </div>
      {lines > 0 && (
        <Field
          label="Value"
          hint={hint}
          lines={lines}
          autofocus={focus}
          value={draft.text}
          onInput={(text) => onChange({ ...draft, text })}
        />
      )}
    </>
  );
}

export function AddDialog({ path, onClose, onAdded }: Props & { onAdded(key: string): void }) {
  const { api } = useBackend();
  const added = useRef<string>(undefined);
  const [name, setName] = useState("");
  const [draft, setDraft] = useState<Draft>({ kind: "string", text: "" });

  async function run() {
    const key = parseKey(name);
    const target = [...path, key];
    const { node, depth, clock } = await api.node({ path: target });
    if (node.type !== "absent") throw new Error(`${formatPath(target.slice(0, depth))} exists already`);
    await api.write(storing(target, draft, clock));
    added.current = key;
  }

  // Only once it has closed, which moves the focus.
  function closed() {
    onClose();
    if (added.current !== undefined) onAdded(added.current);
  }

  return (
    <Dialog title={`Add to ${formatPath(path)}`} action={{ label: "Add", run }} onClose={closed}>
      <Field label="Key" hint={KEY_HINT} autofocus value={name} onInput={setName} />
      <DraftFields draft={draft} onChange={setDraft} />
    </Dialog>
  );
}

/** Reads the value afresh, since a row has only its start. */
export function EditDialog({ path, onClose }: Props) {
  const { api } = useBackend();
  const [read, setRead] = useState<Listing>();
  const [draft, setDraft] = useState<Draft>();
  const [overtaken, setOvertaken] = useState(false);
  const [error, setError] = useState<Error>();
  const title = `Edit ${formatPath(path)}`;

  useEffect(() => {
    api.node({ path }).then(
      (listing) => {
        const { type } = listing.node;
        if (listing.depth < path.length || type === "branch") return setError(new Error("it is no longer a value"));
        setRead(listing);
        setDraft(draftOf(listing.node));
      },
      (thrown) => setError(asError(thrown)),
    );
  }, []);

  if (!read || !draft) {
    return error ? (
      <Dialog title={title} onClose={onClose}>
        <Problem error={error} />
      </Dialog>
    ) : null;
  }

  const run = () =>
    api.write(storing(path, draft, read.clock)).catch(async (refusal: WinnowError) => {
      if (refusal.code !== "conflict") throw refusal;
      setRead(await api.node({ path }));
      setOvertaken(true);
      throw new Error("somebody has changed this since you opened it, so nothing was saved");
    });

  return (
    <Dialog title={title} action={{ label: overtaken ? "Overwrite" : "Save", run }} onClose={onClose}>
      <DraftFields draft={draft} onChange={setDraft} focus />
      {overtaken && (
        <p class="theirs">It is now {read.node.type === "absent" ? "deleted" : <Glimpse node={read.node} />}</p>
      )}
    </Dialog>
  );
}

export function DeleteDialog({ path, branch, onClose }: Props & { branch: boolean }) {
  const { api } = useBackend();
  const run = () => api.write(deleting(path));
  return (
    <Dialog title={`Delete ${formatPath(path)}?`} action={{ label: "Delete", danger: true, run }} onClose={onClose}>
      <p>{branch && "Everything under it is deleted too. "}History keeps what it held.</p>
    </Dialog>
  );
}
