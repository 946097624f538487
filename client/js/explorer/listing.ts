// Loads the listing of a page over HTTP, and loads it again whenever a watch of the same page reports a change.

import { compareKeys } from "../src/key.js";
import type { Listing, Page } from "./api.js";
import { useBackend, useWatch } from "./backend.js";
import { type Loaded, useLoaded } from "./loaded.js";

/** The server lists this many rows on a page, and this many fields of each row. */
const PAGE_ROWS = 50;
const PREVIEW_FIELDS = 4;

/** Returns a query for all that a listing shows. One extra row and one extra field tell whether there are more. */
function watchQuery({ path, from, backwards }: Page): string {
  const window = (options: object, fields: unknown) => ({ $alias: path, $query: [options, fields] });
  const preview = [{ first: PREVIEW_FIELDS + 1 }, {}];
  const count = PAGE_ROWS + 1;
  const page = window(backwards ? { last: count, before: from } : { first: count, since: from }, preview);
  // The nearest row on the other side of `from` tells whether there is a page in that direction.
  const beside = window(backwards ? { first: 1, since: from } : { last: 1, before: from }, {});
  return JSON.stringify(from === undefined ? { page } : { page, beside });
}

export function useListing(page: Page, asof: number | undefined): Loaded<Listing> {
  const { api, clock, connected } = useBackend();
  const watch = useWatch(asof === undefined ? watchQuery(page) : undefined);
  // A watch follows links, so a cycle ends it. Without a watch, the page is read whenever the clock has moved.
  const polled = asof === undefined && (watch.error || !connected);
  const revision = [watch.revision, asof, connected, polled && clock].join();
  return useLoaded(JSON.stringify(page), revision, (signal) => api.node(page, asof, signal));
}

/** Whether a new key would be listed on another page than this one. */
export function isOffPage(key: string, page: Page, listing: Listing | undefined): boolean {
  const rows = listing?.node.rows ?? [];
  const startsLater = listing?.earlier || page.from !== undefined;
  if (startsLater && compareKeys(key, rows[0]?.key ?? page.from ?? "") < 0) return true;
  const isFull = typeof listing?.next === "string" || rows.length === PAGE_ROWS;
  return isFull && compareKeys(key, rows.at(-1)?.key ?? "") > 0;
}
