// The client says when something has changed, and its cache is the one that is pictured. What is shown is
// read over HTTP, which is the same for the past, and has every number as it is stored.

import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { type Client, connect, type Frame, type Query, type WinnowError } from "../src/index.js";
import type { Api } from "./api.js";

export interface Arrival {
  frame: Frame;
  /** The frame as it was sent, unless it came in chunks. */
  text?: string;
}

export class Feed {
  readonly db: Client;
  /** That of the last frame. */
  clock = 0;
  #text?: string;

  constructor(token?: string) {
    const note = ({ data }: MessageEvent) => {
      this.#text = typeof data === "string" ? data : undefined;
    };
    class Tapped extends WebSocket {
      constructor(url: string, protocol: string) {
        super(url, protocol);
        this.addEventListener("message", note);
      }
    }
    // What an admin sees is not left on the disk.
    this.db = connect({ url: new URL(".", location.href).href, token, persist: false, WebSocket: Tapped });
    this.db.onFrame(({ clock }) => {
      this.clock = clock;
    });
  }

  onArrival(listener: (arrival: Arrival) => void): () => void {
    return this.db.onFrame((frame) => listener({ frame, text: this.#text }));
  }
}

export interface Backend {
  api: Api;
  feed: Feed;
  connected: boolean;
  /** The latest that the server is known to have reached. */
  clock: number;
}

export const BackendContext = createContext<Backend | undefined>(undefined);

export const useBackend = (): Backend => useContext(BackendContext) as Backend;

/** Watches a query, given as JSON. The revision changes when its result may have. */
export function useWatch(query: string | undefined): { revision: number; error?: Error } {
  const { feed, clock } = useBackend();
  const [revision, setRevision] = useState(0);
  const [failure, setFailure] = useState<{ query: string; error: Error }>();
  const error = failure?.query === query ? failure?.error : undefined;
  const [attempt, setAttempt] = useState(0);

  // Any write may mend a cycle.
  useEffect(() => {
    if ((error as WinnowError | undefined)?.code === "link_cycle") setAttempt((n) => n + 1);
  }, [clock]);

  useEffect(() => {
    if (query === undefined) return;
    const fail = (error: Error) => setFailure({ query, error });
    try {
      const unsubscribe = feed.db.subscribe(
        JSON.parse(query) as Query,
        ({ stale }) => stale || setFailure(undefined),
        fail,
      );
      // By frames, since a result stays the same when a link moves to an equal target, or 2 becomes 2.0.
      const unlisten = feed.onArrival(({ frame }) => frame.parts?.length && setRevision((n) => n + 1));
      return () => {
        unsubscribe();
        unlisten();
      };
    } catch (thrown) {
      fail(thrown as Error);
    }
  }, [feed, query, attempt]);
  return { revision, error };
}
