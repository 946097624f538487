import { useState } from "preact/hooks";
import type { ConnectionList } from "./api.js";
import { useBackend } from "./backend.js";
import { IconButton } from "./icon.js";
import { useLoaded, useTicks } from "./loaded.js";
import { counted, Empty, ErrorMessage, Loading } from "./notice.js";

function age(seconds: number): string {
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86_400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} days`;
}

export function ConnectionsView() {
  const { api } = useBackend();
  // For each page after the first, the connection id that the page starts below.
  const [pages, setPages] = useState<number[]>([]);
  const revision = `${useTicks(2000)} ${pages}`;
  const { value: list, error } = useLoaded(api, revision, (signal) => api.connections(pages.at(-1), signal));
  if (!list) return error ? <ErrorMessage error={error} /> : <Loading />;
  const oldest = list.connections.at(-1);

  return (
    <div class="connections">
      <ErrorMessage error={error} />
      <section class="card" aria-label="Connections">
        <header>
          <h2>Connections</h2>
          <span class="tag">{list.open.toLocaleString("en")} open</span>
          <IconButton
            icon="previous"
            label="Newer"
            onClick={pages.length > 0 && (() => setPages(pages.slice(0, -1)))}
          />
          <IconButton
            icon="next"
            label="Older"
            onClick={list.more && oldest && (() => setPages([...pages, oldest.id]))}
          />
        </header>
        <div class="scroll">
          {oldest ? <Connections connections={list.connections} /> : <Empty title="No connections here" />}
        </div>
      </section>
      <section class="card" aria-label="Subscriptions">
        <header>
          <h2>Subscriptions</h2>
          <span class="tag">
            {counted(list.watches, "watch", "watches")} of {counted(list.queries, "query", "queries")}
          </span>
        </header>
        <div class="scroll">
          {list.queries ? (
            <Subscriptions {...list} />
          ) : (
            <Empty title="Nobody is watching">
              <p>A client's queries appear here while it subscribes to them.</p>
            </Empty>
          )}
        </div>
      </section>
    </div>
  );
}

function Connections({ connections }: Pick<ConnectionList, "connections">) {
  return (
    <table>
      <thead>
        <tr>
          {["Kind", "Peer", "User", "Open for", "Watches"].map((name) => (
            <th key={name}>{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {connections.map(({ id, kind, peer, user, seconds, watches, queries }) => (
          <tr key={id}>
            <td>
              <span class="tag strong">{kind}</span>
            </td>
            <td>
              <code>{peer}</code>
            </td>
            <td>{user ? <bdi>{user}</bdi> : <span class="faint">none</span>}</td>
            <td>{age(seconds)}</td>
            <td class="wide">
              {watches ? (
                <details>
                  <summary>{counted(watches, "watch", "watches")}</summary>
                  <pre>{queries.join("\n")}</pre>
                  {watches > queries.length && <span class="faint">and {watches - queries.length} more</span>}
                </details>
              ) : (
                <span class="faint">none</span>
              )}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function Subscriptions({ subscriptions, queries }: ConnectionList) {
  return (
    <>
      <table>
        <thead>
          <tr>
            <th>Watches</th>
            <th>Query</th>
          </tr>
        </thead>
        <tbody>
          {subscriptions.map(({ query, watches }) => (
            <tr key={query}>
              <td>{watches.toLocaleString("en")}</td>
              <td class="wide">
                <pre>{query}</pre>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {queries > subscriptions.length && (
        <p class="note">These are the {subscriptions.length} with the most watches.</p>
      )}
    </>
  );
}
