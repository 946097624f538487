// Runs in the browser, where it gives tests what they need to write components.

import * as React from "react";
import { createRoot } from "react-dom/client";
import { connect } from "../../src/index.js";
import * as hooks from "../../src/react.js";

const root = createRoot(document.body.appendChild(document.createElement("main")));
const sent: string[] = [];
const commits: string[] = [];

class Recorded extends WebSocket {
  override send(text: string) {
    sent.push(...JSON.parse(text).map(({ op }: { op: string }) => op));
    super.send(text);
  }
}

const page = {
  ...hooks,
  React,
  connect,
  h: React.createElement,
  /** The op of each request. */
  sent,
  /** The name given to `useCounted`, for each render that has been committed. */
  commits,
  useCounted: (name: string) => React.useEffect(() => void commits.push(name)),
  show: (...nodes: React.ReactNode[]) => root.render(React.createElement(React.StrictMode, null, ...nodes)),
};

declare global {
  var kit: typeof page;
}
globalThis.kit = page;
globalThis.db = connect({ WebSocket: Recorded });
