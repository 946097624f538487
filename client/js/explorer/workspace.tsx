import { useEffect, useLayoutEffect, useMemo, useState } from "preact/hooks";
import type { Api, Status } from "./api.js";
import { BackendContext, LiveClient } from "./backend.js";
import { ConnectionsView } from "./connections.js";
import { ConsoleView } from "./console.js";
import { Help } from "./help.js";
import { HistoryBar } from "./history.js";
import { IconButton } from "./icon.js";
import { formatPath } from "./notation.js";
import { ErrorMessage } from "./notice.js";
import { hrefOf, navigate, usePlace, VIEWS } from "./place.js";
import { QueryView } from "./query.js";
import { RulesView } from "./rules.js";
import { useShortcuts } from "./shortcuts.js";
import { switchTheme } from "./theme.js";
import { TreeView } from "./tree.js";

export function Workspace({ api, status, onSignOut }: { api: Api; status: Status; onSignOut(): void }) {
  const live = useMemo(() => new LiveClient(api.token), [api]);
  const [connected, setConnected] = useState<boolean>();
  const [frameClock, setFrameClock] = useState(0);
  // The polled status may be ahead, since frames come only when a watch changes, or as heartbeats.
  const clock = Math.max(status.clock, frameClock);
  const [place, showClock] = usePlace();
  const [helpOpen, setHelpOpen] = useState(false);
  const { view } = place;

  useLayoutEffect(() => {
    live.db.onState(({ connected, error }) => {
      // The state stays undefined until the first attempt to connect has succeeded or failed.
      if (connected || error) setConnected(connected);
    });
    live.onFrame(({ frame }) => setFrameClock(frame.clock));
    return () => void live.db.close();
  }, [live]);
  useEffect(() => {
    document.title = `${view === "Tree" ? formatPath(place.path) : view} · Winnow`;
    return () => {
      document.title = "Winnow";
    };
  }, [place]);
  useShortcuts({
    "?": () => setHelpOpen(true),
    ...Object.fromEntries(VIEWS.map((view, i) => [i + 1, () => navigate({ ...place, view })])),
  });

  return (
    <BackendContext.Provider value={{ api, live, clock, connected: !!connected }}>
      <header class="top">
        <a class="brand" href="#tree" title={`Winnow ${status.version}`}>
          <img src="explorer.svg" alt="" width="24" height="24" />
          Winnow
        </a>
        <nav aria-label="Views">
          {VIEWS.map((name) => (
            <a key={name} href={hrefOf({ ...place, view: name })} aria-current={name === view ? "page" : undefined}>
              {name}
            </a>
          ))}
        </nav>
        <div class="tools">
          <span class={connected ? "signal on" : "signal"} role="status">
            {connected ? "Connected" : "Connecting…"}
          </span>
          <IconButton icon="keyboard" label="Keyboard shortcuts" onClick={() => setHelpOpen(true)} />
          <IconButton icon="theme" label="Switch between light and dark" onClick={switchTheme} />
          {status.user && (
            <button type="button" class="quiet" title={`Signed in as ${status.user}`} onClick={onSignOut}>
              Sign out
            </button>
          )}
        </div>
      </header>
      <main>
        {connected === false && (
          <p class="banner" role="alert">
            There is no live connection to the server, so what is shown may be out of date. Reconnecting…
          </p>
        )}
        <ErrorMessage error={place.error} />
        {view === "Tree" && <TreeView place={place} />}
        {/* These three stay mounted while another view is shown, so that they keep what was typed. */}
        <QueryView shown={view === "Query"} place={place} />
        <ConsoleView shown={view === "Console"} />
        <RulesView shown={view === "Rules"} place={place} />
        {view === "Connections" && <ConnectionsView />}
      </main>
      {(view === "Tree" || view === "Query") && <HistoryBar asof={place.asof} showClock={showClock} />}
      {helpOpen && <Help onClose={() => setHelpOpen(false)} />}
    </BackendContext.Provider>
  );
}
