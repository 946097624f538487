import { useEffect, useRef } from "react";
import { useConnection } from "winnow/react";
import { Card } from "./card.js";
import type { Column } from "./columns.js";
import { db } from "./db.js";

/** A scrolling list of cards, which loads another page whenever its end comes near. */
export function Cards({ list, issues, empty }: Column & { empty: string }) {
  const { hasMore, loadMore, loading, loadingMore, rows, error } = list;
  const connected = useConnection(db, (state) => state.connected);
  const end = useRef<HTMLParagraphElement>(null);
  useEffect(() => {
    if (!end.current || !hasMore || loadingMore || !rows.length) return;
    // A new observer reports at once, so pages keep loading until the end is far enough away.
    const loadIfNear = (entries: IntersectionObserverEntry[]) => {
      if (entries.at(-1)?.isIntersecting) loadMore();
    };
    const observer = new IntersectionObserver(loadIfNear, {
      root: end.current.parentElement,
      rootMargin: "600px",
    });
    observer.observe(end.current);
    return () => observer.disconnect();
  }, [hasMore, loadMore, loadingMore, rows.length]);

  let note = issues.length ? "That is all." : empty;
  if (loading || hasMore) note = connected ? "Loading…" : "Not in this browser's cache. Waiting for a connection.";
  return (
    <div className="scroller">
      <ul className={loading ? "outdated" : undefined}>
        {issues.map(([id, issue]) => (
          <Card key={id} id={id} issue={issue} />
        ))}
      </ul>
      <p ref={end} className="end">
        {error?.message ?? note}
      </p>
    </div>
  );
}
