import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { asError, WinnowError } from "../src/error.js";

export interface Loaded<T> {
  /** The last that was loaded, which an error leaves. */
  value?: T;
  error?: Error;
}

/** The least time between loads, so that a busy tree costs the server little. */
const PAUSE = 100;
const RETRY = 1000;

/**
 * Loads a subject, and again whenever `revision` changes. There is one request at a time, so answers keep
 * their order, and none is shown for another subject.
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
    const ended = new AbortController();
    let [wanted, busy] = [false, false];
    let value: T | undefined;
    refresh.current = async () => {
      wanted = true;
      while (wanted && !busy && !ended.signal.aborted) {
        [wanted, busy] = [false, true];
        let error: Error | undefined;
        try {
          value = await latest.current(ended.signal);
        } catch (thrown) {
          error = asError(thrown);
        }
        if (!ended.signal.aborted) setLoaded({ subject, value, error });
        const passing = error instanceof WinnowError && ["unreachable", "unavailable"].includes(error.code);
        wanted ||= passing;
        await new Promise((resolve) => setTimeout(resolve, passing ? RETRY : PAUSE));
        busy = false;
      }
    };
    return () => ended.abort();
  }, [subject]);
  useLayoutEffect(() => void refresh.current(), [subject, revision]);
  return loaded.subject === subject ? loaded : {};
}

/** Returns a number that rises every so often. */
export function useTicks(milliseconds: number): number {
  const [ticks, setTicks] = useState(0);
  useLayoutEffect(() => {
    const timer = setInterval(() => document.hidden || setTicks((n) => n + 1), milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds]);
  return ticks;
}
