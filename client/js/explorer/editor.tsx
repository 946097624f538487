// The dialogs that change the tree.

import { useEffect, useId, useRef, useState } from "preact/hooks";
import { asError, type WinnowError } from "../src/error.js";
import type { Path } from "../src/key.js";
import type { Listing } from "./api.js";
import { useBackend } from "./backend.js";
import { Dialog } from "./dialog.js";
import { Field } from "./field.js";
import { formatPath, parseKey, quote, unquote } from "./notation.js";
import { ErrorMessage } from "./notice.js";
import { Preview } from "./value.js";
import { deleteWrite, inputOf, KINDS, storeWrite, type ValueInput } from "./value-input.js";

export const KEY_HINT = 'Plain text, "quoted", or typed: =42, =2024-05-01T12:00:00Z, =["open", 3].';

interface Props {
  path: Path;
  onClose(): void;
}

/**
 * Changes an input's type. A string keeps its value when its escapes are shown or hidden, and any other
 * text is kept.
 */
function changeKind({ kind, text }: ValueInput, to: ValueInput["kind"]): ValueInput {
  if (kind === "string" && to === "escaped") return { kind: to, text: quote(text) };
  try {
    if (kind === "escaped" && to === "string") return inputOf({ key: "", type: to, text: unquote(text) });
  } catch {
    // The text is not a JSON string, so it is kept as it is.
  }
  return { kind: to, text };
}

function ValueFields({
  input,
  onChange,
  focus,
}: {
  input: ValueInput;
  onChange(input: ValueInput): void;
  focus?: boolean;
}) {
  const id = useId();
  const { hint, lines } = KINDS[input.kind];
  return (
    <>
      <div class="field">
        <label for={id}>Type</label>
        <select
          id={id}
          value={input.kind}
          onChange={({ currentTarget }) => onChange(changeKind(input, currentTarget.value as ValueInput["kind"]))}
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
          value={input.text}
          onInput={(text) => onChange({ ...input, text })}
        />
      )}
    </>
  );
}

export function AddDialog({ path, onClose, onAdded }: Props & { onAdded(key: string): void }) {
  const { api } = useBackend();
  const added = useRef<string>(undefined);
  const [name, setName] = useState("");
  const [input, setInput] = useState<ValueInput>({ kind: "string", text: "" });

  async function run() {
    const key = parseKey(name);
    const target = [...path, key];
    const { node, depth, clock } = await api.node({ path: target });
    if (node.type !== "absent") throw new Error(`${formatPath(target.slice(0, depth))} exists already`);
    await api.write(storeWrite(target, input, clock));
    added.current = key;
  }

  // `onAdded` focuses the new row, so it runs after the dialog has closed and restored the focus.
  function closed() {
    onClose();
    if (added.current !== undefined) onAdded(added.current);
  }

  return (
    <Dialog title={`Add to ${formatPath(path)}`} action={{ label: "Add", run }} onClose={closed}>
      <Field label="Key" hint={KEY_HINT} autofocus value={name} onInput={setName} />
      <ValueFields input={input} onChange={setInput} />
    </Dialog>
  );
}

/** Reads the value again, since a row may have only the start of it. */
export function EditDialog({ path, onClose }: Props) {
  const { api } = useBackend();
  const [current, setCurrent] = useState<Listing>();
  const [input, setInput] = useState<ValueInput>();
  const [conflicted, setConflicted] = useState(false);
  const [error, setError] = useState<Error>();
  const title = `Edit ${formatPath(path)}`;

  useEffect(() => {
    api.node({ path }).then(
      (listing) => {
        const { type } = listing.node;
        if (listing.depth < path.length || type === "branch") return setError(new Error("it is no longer a value"));
        setCurrent(listing);
        setInput(inputOf(listing.node));
      },
      (thrown) => setError(asError(thrown)),
    );
  }, []);

  if (!current || !input) {
    if (!error) return null;
    return (
      <Dialog title={title} onClose={onClose}>
        <ErrorMessage error={error} />
      </Dialog>
    );
  }

  const run = () =>
    api.write(storeWrite(path, input, current.clock)).catch(async (refusal: WinnowError) => {
      if (refusal.code !== "conflict") throw refusal;
      setCurrent(await api.node({ path }));
      setConflicted(true);
      throw new Error("somebody has changed this since you opened it, so nothing was saved");
    });

  return (
    <Dialog title={title} action={{ label: conflicted ? "Overwrite" : "Save", run }} onClose={onClose}>
      <ValueFields input={input} onChange={setInput} focus />
      {conflicted && (
        <p class="current-value">
          It is now {current.node.type === "absent" ? "deleted" : <Preview node={current.node} />}
        </p>
      )}
    </Dialog>
  );
}

export function DeleteDialog({ path, branch, onClose }: Props & { branch: boolean }) {
  const { api } = useBackend();
  const run = () => api.write(deleteWrite(path));
  return (
    <Dialog title={`Delete ${formatPath(path)}?`} action={{ label: "Delete", danger: true, run }} onClose={onClose}>
      <p>{branch && "Everything under it is deleted too. "}History keeps what it held.</p>
    </Dialog>
  );
}
