import type { TestContext } from "node:test";
import type { Result } from "../../src/index.js";
import type { Relay } from "../harness/relay.js";
import type { Version } from "./versions.js";

/** What a client has seen since it was opened. */
export interface Seen {
  result?: Result<unknown>;
  /** The number of writes that have no answer. */
  unanswered?: number;
  /** The codes of its refused writes. */
  refusals: string[];
  reset: boolean;
  /** The data that the server has sent for its watch, as text. */
  received: string;
}

/** A client that watches one query. */
export interface RunningClient {
  seen(): Promise<Seen>;
  /** Waits until the write is in storage. */
  queue(write: object): Promise<void>;
  close(): Promise<void>;
}

export interface DeviceOptions {
  relay: Relay;
  query: object;
  token?: string;
}

/** Makes empty storage, and returns the function that opens a client on it. */
export type Device = (t: TestContext, options: DeviceOptions) => Promise<(version: Version) => Promise<RunningClient>>;
