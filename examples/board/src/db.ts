import { connect, type Link, newId } from "winnow";
import type { Row } from "winnow/react";

export const STATUSES = { todo: "To do", doing: "In progress", done: "Done" } as const;
export type Status = keyof typeof STATUSES;

interface Team {
  name: string;
  hue: number;
}

interface StoredIssue {
  title: string;
  label: string;
  status: Status;
  /** When the issue entered its column, in milliseconds. */
  moved: number;
  votes: number;
  assignee: Link<Team>;
}

interface Schema {
  teams: Record<string, Team>;
  issues: Record<string, StoredIssue>;
  // These two indexes are declared in winnow.yaml, and the server maintains them.
  issuesByStatus: Record<Status, Record<string, Link<StoredIssue>>>;
  issueSearch: Record<string, Link<StoredIssue>>;
}

/** What a card shows. The query follows the assignee's link, so renaming a team reaches every card. */
export const CARD = { title: 1, label: 1, status: 1, moved: 1, votes: 1, assignee: { name: 1, hue: 1 } } as const;
export type Issue = Row<Schema, ["issues"], typeof CARD>;

// Nothing enforces the schema, and a visitor can store anything with the explorer.
export const asText = (value: unknown): string => (typeof value === "object" ? "" : `${value ?? ""}`);
export const asNumber = (value: unknown): number => Number(asText(value)) || 0;

// The switch is kept for each tab, so that one window can be offline beside another that is not.
export const db = connect<Schema>({ url: "/demo", online: !sessionStorage.getItem("offline") });

export function setOnline(online: boolean): void {
  sessionStorage.setItem("offline", online ? "" : "yes");
  db.setOnline(online);
}

/** The write that puts an issue at the top of a column. */
export const moveTo = (status: Status) => ({ status, moved: Date.now() });

export const newIssue = (title: string) => ({
  issues: { [newId()]: { title, label: "feature", votes: 0, ...moveTo("todo") } },
});
