import type { State } from "winnow";
import { useConnection } from "winnow/react";
import { db, setOnline } from "./db.js";

function statusOf({ online, connected }: Pick<State, "online" | "connected">): string {
  if (connected) return "Live";
  return online ? "Connecting" : "Offline";
}

/** Shows the status of the connection, and the switch that takes the client offline. */
export function Connection() {
  const { online, connected, pending, unsaved, storageError } = useConnection(db);
  const state = statusOf({ online, connected });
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
