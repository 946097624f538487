// The explorer reaches the server in two ways. A live client tells it when something has changed, and has
// the cache that the cache panel draws. The data on the page is read over HTTP, which also works for past
// clocks, and keeps every number exactly as it is stored.

import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { type Client, connect, type Frame, type Query, type WinnowError } from "../src/index.js";
import type { Api } from "./api.js";

export interface ReceivedFrame {
  frame: Frame;
  /** The frame as it was sent, unless it came in chunks. */
  text?: string;
}

/** A client that also reports the text of each frame. */
export class LiveClient {
  readonly db: Client;
  /** The clock of the last frame. */
  clock = 0;
  #lastMessage?: string;

  constructor(token?: string) {
    const record = ({ data }: MessageEvent) => {
      this.#lastMessage = typeof data === "string" ? data : undefined;
    };
    class RecordingWebSocket extends WebSocket {
      constructor(url: string, protocol: string) {
        super(url, protocol);
        this.addEventListener("message", record);
      }
    }
    // The client does not persist, so that an admin's data is not left on the disk.
    this.db = connect({ url: new URL(".", location.href).href, token, persist: false, WebSocket: RecordingWebSocket });
    this.db.onFrame(({ clock }) => {
      this.clock = clock;
    });
  }

  onFrame(listener: (received: ReceivedFrame) => void): () => void {
    return this.db.onFrame((frame) => listener({ frame, text: this.#lastMessage }));
  }
}

export interface Backend {
  api: Api;
  live: LiveClient;
  connected: boolean;
  /** The latest clock that the server is known to have reached. */
  clock: number;
}

export const BackendContext = createContext<Backend | undefined>(undefined);

export const useBackend = (): Backend => useContext(BackendContext) as Backend;

/** Watches a query, given as JSON. The revision rises whenever the result may have changed. */
export function useWatch(query: string | undefined): { revision: number; error?: Error } {
  const { live, clock } = useBackend();
  const [revision, setRevision] = useState(0);
  const [failure, setFailure] = useState<{ query: string; error: Error }>();
  const error = failure?.query === query ? failure?.error : undefined;
  const [attempt, setAttempt] = useState(0);

  // Any write may break a cycle of links, so a watch that failed on one is retried at each new clock.
  useEffect(() => {
    if ((error as WinnowError | undefined)?.code === "link_cycle") setAttempt((n) => n + 1);
  }, [clock]);

  useEffect(() => {
    if (query === undefined) return;
    const fail = (error: Error) => setFailure({ query, error });
    try {
      const unsubscribe = live.db.subscribe(
        JSON.parse(query) as Query,
        ({ stale }) => {
          if (!stale) setFailure(undefined);
        },
        fail,
      );
      // The revision counts frames, since the result stays the same if a link moves to an equal target, or 2
      // becomes 2.0.
      const unlisten = live.onFrame(({ frame }) => {
        if (frame.parts?.length) setRevision((n) => n + 1);
      });
      return () => {
        unsubscribe();
        unlisten();
      };
    } catch (thrown) {
      fail(thrown as Error);
    }
  }, [live, query, attempt]);
  return { revision, error };
}
