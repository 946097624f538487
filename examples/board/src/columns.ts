import { decodeKey } from "winnow";
import { type ListSnapshot, useInfiniteList, useQuery } from "winnow/react";
import { asNumber, CARD, db, type Issue, type Status } from "./db.js";

export interface Column {
  list: ListSnapshot<Issue>;
  /** The issues with their ids. The most recently moved is first. */
  issues: [string, Issue][];
}

const useIndexGroup = (status: Status) => useInfiniteList(db, ["issuesByStatus", status], { last: 20 }, CARD);

/** The key of an entry in an ordered index is a tuple that ends with the row's key. */
const idOf = (entry: Issue) => (decodeKey(entry.$key) as string[]).at(-1) as string;

/** Returns the time from which a list is complete. An older issue is hidden, since there may be a gap above it. */
function loadedSince({ rows: [oldest], hasMore, loading }: ListSnapshot<Issue>): number {
  if (oldest && hasMore) return (decodeKey(oldest.$key) as [number])[0];
  return loading ? Infinity : 0;
}

/**
 * Each column is a live list over one group of an index. Only the server changes an index, so a card is
 * placed by its own status field, which shows pending writes. The card therefore moves at once, even offline.
 */
export function useColumns(): Record<Status, Column> {
  const lists = { todo: useIndexGroup("todo"), doing: useIndexGroup("doing"), done: useIndexGroup("done") };
  // An issue that has not reached the server is in no index yet.
  const newest = useQuery(db, { issues: [{ last: 50 }, CARD] }).data?.issues ?? [];
  const known = new Map(newest.map((issue) => [issue.$key, issue]));
  for (const { rows } of Object.values(lists)) {
    for (const entry of rows) known.set(idOf(entry), entry);
  }

  const column = (status: Status): Column => {
    const list = lists[status];
    const since = loadedSince(list);
    const issues = [...known].filter(([, issue]) => issue.status === status && asNumber(issue.moved) >= since);
    return { list, issues: issues.sort(([, a], [, b]) => asNumber(b.moved) - asNumber(a.moved)) };
  };
  return { todo: column("todo"), doing: column("doing"), done: column("done") };
}
