import { useInfiniteList } from "winnow/react";
import { Cards } from "./cards.js";
import { CARD, db } from "./db.js";

/** A search is a live list like any other, over a word index. */
export function Results({ text }: { text: string }) {
  // The last word may be half typed.
  const search = text.replace(/[\p{L}\p{M}\p{N}]$/u, "$&*");
  const list = useInfiniteList(db, ["issueSearch"], { search, last: 30 }, CARD, { keepPrevious: true });
  return (
    <section className="lane results" aria-label="Results">
      <h2>
        Results <small>{list.loading ? "" : `${list.rows.length}${list.hasMore ? "+" : ""}`}</small>
      </h2>
      <Cards list={list} issues={list.rows.toReversed().map((row) => [row.$key, row])} empty="No issue matches." />
    </section>
  );
}
