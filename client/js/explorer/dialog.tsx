import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import { ErrorMessage } from "./notice.js";
import { submitOnCtrlEnter } from "./shortcuts.js";

interface Props {
  title: string;
  /** The dialog closes once `run` has succeeded. Otherwise it shows the error, and keeps what was typed. */
  action?: { label: string; danger?: boolean; run(): unknown };
  onClose(): void;
  children: ComponentChildren;
}

export function Dialog({ title, action, onClose, children }: Props) {
  const dialog = useRef<HTMLDialogElement>(null);
  const busy = useRef(false);
  const [error, setError] = useState<Error>();
  useLayoutEffect(() => dialog.current?.showModal(), []);

  // Closing the dialog before removing it restores the focus. `onClose` is called directly, since the
  // dialog's close event would come too late for the next key press.
  function close() {
    dialog.current?.close();
    onClose();
  }

  async function submit(event: Event) {
    event.preventDefault();
    if (busy.current) return;
    busy.current = true;
    try {
      await action?.run();
      if (dialog.current) close();
    } catch (thrown) {
      setError(asError(thrown));
    }
    busy.current = false;
  }

  return (
    <dialog ref={dialog} aria-label={title} onCancel={close}>
      <form onSubmit={submit} onKeyDown={submitOnCtrlEnter}>
        <h2>{title}</h2>
        {children}
        <ErrorMessage error={error} />
        <footer>
          <button type="button" onClick={close}>
            {action ? "Cancel" : "Close"}
          </button>
          {action && (
            <button type="submit" class={action.danger ? "danger" : "primary"}>
              {action.label}
            </button>
          )}
        </footer>
      </form>
    </dialog>
  );
}
