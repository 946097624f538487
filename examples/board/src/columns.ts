import { decodeKey } from "winnow";
import { type ListSnapshot, useInfiniteList, useQuery } from "winnow/react";
import { asNumber, CARD, db, type Issue, type Status } from "./db.js";

export interface Column {
  list: ListSnapshot<Issue>;
  /** By id, the latest to have moved first. */
  issues: [string, Issue][];
}

const useIndexGroup = (status: Status) => useInfiniteList(db, ["issuesByStatus", status], { last: 20 }, CARD);

/** The key of an entry in an ordered index is a tuple that ends with the row's key. */
const idOf = (entry: Issue) => (decodeKey(entry.$key) as string[]).at(-1) as string;

/**
 * Each column is a live list over one group of an index. Only the server changes an index, so a card goes by
 * its own status, which shows pending writes: it moves at once, and offline too.
 */
export function useColumns(): Record<Status, Column> {
  const lists = { todo: useIndexGroup("todo"), doing: useIndexGroup("doing"), done: useIndexGroup("done") };
  // An issue that has not reached the server is in no index yet.
  const newest = useQuery(db, { issues: [{ last: 50 }, CARD] }).data?.issues ?? [];
  const known = new Map(newest.map((issue) => [issue.$key, issue]));
  for (const { rows } of Object.values(lists)) for (const entry of rows) known.set(idOf(entry), entry);

  const column = (status: Status): Column => {
    const list = lists[status];
    const [oldest] = list.rows;
    // Anything older would be shown with a gap above it.
    const [since] = oldest && list.hasMore ? (decodeKey(oldest.$key) as [number]) : [list.loading ? Infinity : 0];
    const issues = [...known].filter(([, issue]) => issue.status === status && asNumber(issue.moved) >= since);
    return { list, issues: issues.sort(([, a], [, b]) => asNumber(b.moved) - asNumber(a.moved)) };
  };
  return { todo: column("todo"), doing: column("doing"), done: column("done") };
}
