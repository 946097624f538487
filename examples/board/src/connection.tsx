import { useConnection } from "winnow/react";
import { db, setOnline } from "./db.js";

/** How the client stands with the server, and the switch that takes it offline. */
export function Connection() {
  const { online, connected, pending, unsaved, storageError } = useConnection(db);
  const state = connected ? "Live" : online ? "Connecting" : "Offline";
  const edits = `${pending} ${pending === 1 ? "edit" : "edits"}`;
  const queue = unsaved || storageError ? `${edits} waiting` : `${edits} kept on this device`;
  return (
    <div className="connection">
      <span role="status" data-state={state}>
        {pending && !connected ? `${state} · ${queue}` : state}
      </span>
      <label>
        <input
          type="checkbox"
          role="switch"
          checked={!online}
          aria-checked={!online}
          onChange={(event) => setOnline(!event.target.checked)}
        />
        Work offline
      </label>
    </div>
  );
}
