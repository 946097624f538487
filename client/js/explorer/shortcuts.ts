import { useLayoutEffect } from "preact/hooks";

/**
 * Runs an action for each key, named by its `KeyboardEvent.key`. Keys that are pressed with a modifier, in a
 * dialog or in a field are ignored. Escape leaves a field.
 */
export function useShortcuts(actions: Record<string, (() => unknown) | false | undefined>): void {
  useLayoutEffect(() => {
    const handle = (event: KeyboardEvent) => {
      if (document.querySelector("dialog[open]")) return;
      const field = (event.target as Element).closest<HTMLElement>("input, textarea, select");
      if (event.key === "Escape" && !event.isComposing) field?.blur();
      const action = Object.hasOwn(actions, event.key) && actions[event.key];
      // Many keyboards need AltGr for brackets, which Windows reports as Ctrl and Alt.
      const modified = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
      if (!action || modified || field) return;
      event.preventDefault();
      action();
    };
    addEventListener("keydown", handle);
    return () => removeEventListener("keydown", handle);
  });
}

/** Lets Ctrl+Enter, or ⌘+Enter, submit a form from a field in which Enter starts a line. */
export function submitOnCtrlEnter(event: KeyboardEvent): void {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  (event.target as HTMLTextAreaElement).form?.requestSubmit();
}
