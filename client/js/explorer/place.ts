// A place is the view, the path, the page and the clock that the explorer shows. It is kept in the URL's
// fragment, so that it can be shared and the back button works.

import { useEffect, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import type { Page } from "./api.js";
import { formatKey, formatPath, parseKey, parsePath } from "./notation.js";

export const VIEWS = ["Tree", "Query", "Console", "Connections", "Rules"] as const;

export interface Place extends Page {
  view: (typeof VIEWS)[number];
  /** The past clock that is shown. */
  asof?: number;
  /** Why the URL was not understood. */
  error?: Error;
}

export const pageOf = ({ path, from, backwards }: Page): Page => ({ path, from, backwards });

/** Returns the place of another node's first page, at the same clock. */
export const placeAt = ({ asof }: Place, path: Page["path"]): Place => ({ view: "Tree", path, asof });

export function hrefOf({ view, path, from, backwards, asof }: Place): string {
  const parameters = new URLSearchParams();
  if (path.length) parameters.set("path", formatPath(path));
  if (from !== undefined) parameters.set("from", formatKey(from));
  if (backwards) parameters.set("backwards", "1");
  if (asof !== undefined) parameters.set("asof", `${asof}`);
  return `#${view.toLowerCase()}?${parameters}`.replaceAll("%2F", "/").replace(/\?$/, "");
}

function placeFromUrl(): Place {
  const [, name, rest] = /^#?([^?]*)(.*)/.exec(location.hash) ?? [];
  const view = VIEWS.find((view) => view.toLowerCase() === name) ?? "Tree";
  const { path = "", from, backwards, asof } = Object.fromEntries(new URLSearchParams(rest));
  try {
    if (asof !== undefined && !/^\d{1,15}$/.test(asof)) throw new Error("asof takes a clock, which is a whole number");
    return {
      view,
      path: parsePath(path),
      from: from === undefined ? undefined : parseKey(from),
      backwards: backwards ? true : undefined,
      asof: asof === undefined ? undefined : Number(asof),
    };
  } catch (thrown) {
    return { view, path: [], error: new Error(`the address is not understood: ${asError(thrown).message}`) };
  }
}

export function navigate(place: Place): void {
  location.hash = hrefOf(place);
}

/** Returns the current place, and a function that changes its clock without adding to the browser's history. */
export function usePlace(): [Place, (asof?: number) => void] {
  const [place, setPlace] = useState(placeFromUrl);
  useEffect(() => {
    const follow = () => setPlace(placeFromUrl());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const showClock = (asof?: number) => {
    const next = { ...placeFromUrl(), asof };
    setPlace(next);
    try {
      history.replaceState(null, "", hrefOf(next));
    } catch {
      // Safari limits the rate of these calls, and dragging the slider can exceed it.
    }
  };
  return [place, showClock];
}
