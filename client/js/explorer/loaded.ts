import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { asError, WinnowError } from "../src/error.js";

export interface Loaded<T> {
  /** The last value that was loaded. An error does not clear it. */
  value?: T;
  error?: Error;
}

/** The least time between loads, so that a busy tree costs the server little. */
const MIN_INTERVAL = 100;
const RETRY_DELAY = 1000;

const isTemporary = (error?: Error) =>
  error instanceof WinnowError && ["unreachable", "unavailable"].includes(error.code);

/**
 * Loads a subject, and again whenever `revision` changes. There is one request at a time, so answers keep
 * their order. An answer for an earlier subject is never returned.
 */
export function useLoaded<T>(
  subject: unknown,
  revision: unknown,
  load: (signal: AbortSignal) => Promise<T>,
): Loaded<T> {
  const [loaded, setLoaded] = useState<Loaded<T> & { subject?: unknown }>({});
  const latest = useRef(load);
  latest.current = load;
  const refresh = useRef(() => {});

  useLayoutEffect(() => {
    const controller = new AbortController();
    let dirty = false;
    let busy = false;
    let value: T | undefined;
    refresh.current = async () => {
      dirty = true;
      if (busy) return;
      busy = true;
      while (dirty && !controller.signal.aborted) {
        dirty = false;
        let error: Error | undefined;
        try {
          value = await latest.current(controller.signal);
        } catch (thrown) {
          error = asError(thrown);
        }
        if (!controller.signal.aborted) setLoaded({ subject, value, error });
        const retry = isTemporary(error);
        if (retry) dirty = true;
        await new Promise((resolve) => setTimeout(resolve, retry ? RETRY_DELAY : MIN_INTERVAL));
      }
      busy = false;
    };
    return () => controller.abort();
  }, [subject]);
  useLayoutEffect(() => void refresh.current(), [subject, revision]);
  return loaded.subject === subject ? loaded : {};
}

/** Returns a counter that rises at an interval, while the page is visible. */
export function useTicks(milliseconds: number): number {
  const [ticks, setTicks] = useState(0);
  useLayoutEffect(() => {
    const timer = setInterval(() => {
      if (!document.hidden) setTicks((n) => n + 1);
    }, milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds]);
  return ticks;
}
