import { useRef, useState } from "preact/hooks";
import { asError } from "../src/error.js";
import type { Listing } from "./api.js";
import { VERBATIM } from "./field.js";
import { IconButton } from "./icon.js";
import { parseKey } from "./notation.js";
import { counted, ErrorMessage } from "./notice.js";
import { navigate, type Place } from "./place.js";
import { useShortcuts } from "./shortcuts.js";

/** Pages start at keys and not at offsets, so the last page of a large branch costs no more than the first. */
export function Pager({ place, listing }: { place: Place; listing?: Listing }) {
  const field = useRef<HTMLInputElement>(null);
  const [error, setError] = useState<Error>();
  const { rows = [] } = listing?.node ?? {};
  const next = listing?.next ?? undefined;
  const showPage = (from?: string, backwards?: true) => navigate({ ...place, from, backwards });
  const back = listing?.earlier && (() => showPage(rows[0]?.key ?? place.from, true));
  const forward = next !== undefined && (() => showPage(next));
  useShortcuts({ "[": back, "]": forward, f: () => field.current?.select() });

  function jump(event: Event) {
    event.preventDefault();
    const text = field.current?.value.trim();
    try {
      showPage(text ? parseKey(text) : undefined);
      field.current?.blur();
      setError(undefined);
    } catch (thrown) {
      setError(asError(thrown));
    }
  }

  return (
    <div class="pager">
      <form onSubmit={jump}>
        <input {...VERBATIM} ref={field} aria-label="Jump to a key" placeholder="Jump to a key" />
      </form>
      <span class="faint">{listing && `${counted(rows.length, "row")}${back || forward ? " on this page" : ""}`}</span>
      <nav aria-label="Pages">
        <IconButton icon="first" label="First page" onClick={back && (() => showPage())} />
        <IconButton icon="previous" label="Previous page" onClick={back} />
        <IconButton icon="next" label="Next page" onClick={forward} />
        <IconButton icon="last" label="Last page" onClick={forward && (() => showPage(undefined, true))} />
      </nav>
      <ErrorMessage error={error} />
    </div>
  );
}
