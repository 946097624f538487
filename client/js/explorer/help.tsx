import { Dialog } from "./dialog.js";

const SHORTCUTS: [keys: string[], effect: string][] = [
  [["1", "2", "3", "4", "5"], "Tree, Query, Console, Connections, Rules"],
  [["↑", "↓"], "Move between rows"],
  [["Enter", "→"], "Open the row"],
  [["←"], "Go up to the parent"],
  [["[", "]"], "Previous and next page"],
  [["/"], "Go to a path"],
  [["f"], "Jump to a key"],
  [["n"], "Add a key"],
  [["e"], "Edit the value"],
  [["Delete"], "Delete the row"],
  [[",", "."], "Previous and next commit"],
  [["Ctrl+Enter"], "Save, run the query, or explain"],
  [["Esc"], "Close a dialog, or leave a field"],
];

export function Help({ onClose }: { onClose(): void }) {
  return (
    <Dialog title="Keyboard shortcuts" onClose={onClose}>
      <dl class="shortcuts">
        {SHORTCUTS.map(([keys, effect]) => (
          <div key={effect}>
            <dt>{effect}</dt>
            <dd>
              {keys.map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dd>
          </div>
        ))}
      </dl>
    </Dialog>
  );
}
