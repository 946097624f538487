import { useEffect, useLayoutEffect, useMemo, useState } from "preact/hooks";
import type { Api, Status } from "./api.js";
import { BackendContext, Feed } from "./backend.js";
import { ConnectionsView } from "./connections.js";
import { ConsoleView } from "./console.js";
import { Help } from "./help.js";
import { HistoryBar } from "./history.js";
import { IconButton } from "./icon.js";
import { formatPath } from "./notation.js";
import { Problem } from "./notice.js";
import { go, hrefOf, usePlace, VIEWS } from "./place.js";
import { QueryView } from "./query.js";
import { RulesView } from "./rules.js";
import { useShortcuts } from "./shortcuts.js";
import { switchTheme } from "./theme.js";
import { TreeView } from "./tree.js";

export function Workspace({ api, status, onSignOut }: { api: Api; status: Status; onSignOut(): void }) {
  const feed = useMemo(() => new Feed(api.token), [api]);
  const [connected, setConnected] = useState<boolean>();
  const [framed, setFramed] = useState(0);
  // Frames come only when a watch changes, or as a heartbeat.
  const clock = Math.max(status.clock, framed);
  const [place, travel] = usePlace();
  const [helping, setHelping] = useState(false);
  const { view } = place;

  useLayoutEffect(() => {
    feed.db.onState(({ connected, error }) => (connected || error) && setConnected(connected));
    feed.onArrival(({ frame }) => setFramed(frame.clock));
    return () => void feed.db.close();
  }, [feed]);
  useEffect(() => {
    document.title = `${view === "Tree" ? formatPath(place.path) : view} · Winnow`;
    return () => {
      document.title = "Winnow";
    };
  }, [place]);
  useShortcuts({
    "?": () => setHelping(true),
    ...Object.fromEntries(VIEWS.map((view, i) => [i + 1, () => go({ ...place, view })])),
  });

  return (
    <BackendContext.Provider value={{ api, feed, clock, connected: !!connected }}>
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
          <IconButton icon="keyboard" label="Keyboard shortcuts" onClick={() => setHelping(true)} />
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
        <Problem error={place.error} />
        {view === "Tree" && <TreeView place={place} />}
        {/* These three keep what was typed while another view is shown. */}
        <QueryView shown={view === "Query"} place={place} />
        <ConsoleView shown={view === "Console"} />
        <RulesView shown={view === "Rules"} place={place} />
        {view === "Connections" && <ConnectionsView />}
      </main>
      {(view === "Tree" || view === "Query") && <HistoryBar asof={place.asof} travel={travel} />}
      {helping && <Help onClose={() => setHelping(false)} />}
    </BackendContext.Provider>
  );
}
