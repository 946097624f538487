// The server's HTTP routes. Their URLs are relative, since the server may be mounted under a prefix.

import { WinnowError } from "../src/error.js";
import type { Path } from "../src/key.js";

export interface Status {
  clock: number;
  version: string;
  user: string;
}

export interface TreeNode {
  key: string;
  type: "absent" | "branch" | "link" | "null" | "boolean" | "integer" | "float" | "string" | "bytes" | "JSON";
  text?: string;
  target?: Path;
  rows?: TreeNode[];
  /** The text or the rows are truncated. */
  more?: boolean;
}

/** A node and, if it is a branch, one page of it. */
export interface Page {
  path: Path;
  from?: string;
  backwards?: boolean;
}

export interface Listing {
  clock: number;
  /** How many keys of the path lead to the node. It is less than the path's length if a link is on the way. */
  depth: number;
  node: TreeNode;
  earlier: boolean;
  next: string | null;
  /** The top-level keys that take no writes, since they are indexes. */
  indexes?: string[];
}

export interface ConnectionList {
  open: number;
  watches: number;
  queries: number;
  connections: {
    id: number;
    kind: string;
    peer: string;
    user: string;
    seconds: number;
    watches: number;
    queries: string[];
  }[];
  more: boolean;
  subscriptions: { query: string; watches: number }[];
}

/** The verdict of one condition on one node. */
export interface Decision {
  kind: "read" | "write" | "validate" | "admin";
  path: Path;
  /** Paths below the node that the verdict was used for. */
  under: Path[];
  /** The rule and its condition are empty if no rule applies. */
  rule: string;
  condition: string;
  outcome: "allowed" | "denied" | "error";
  reason: string;
  /** A term's depth is the number of definitions that it is inside. */
  terms: { text: string; value: string; depth: number }[];
  inputs: { name: string; value: string }[];
  moreInputs: number;
}

export interface Explanation {
  /** Empty for a client without a token, and on a server that checks none. */
  user: string;
  unrestricted: boolean;
  /** A query's result, as JSON text. */
  result?: string;
  refusal: { code: string; message: string } | null;
  decisions: Decision[];
  omitted: number;
}

export class Api {
  readonly token?: string;

  constructor(token?: string) {
    this.token = token;
  }

  async status(signal?: AbortSignal): Promise<Status> {
    return (await this.#send("explorer/status", undefined, signal)).json();
  }

  async node(page: Page, asof?: number, signal?: AbortSignal): Promise<Listing> {
    return (await this.#send("explorer/node", JSON.stringify({ ...page, asof }), signal)).json();
  }

  async connections(before?: number, signal?: AbortSignal): Promise<ConnectionList> {
    return (await this.#send(`explorer/connections${before ? `?before=${before}` : ""}`, undefined, signal)).json();
  }

  async explain(body: string, signal?: AbortSignal): Promise<Explanation> {
    return (await this.#send("explorer/explain", body, signal)).json();
  }

  /** Returns the data as the text that the server sent. */
  async read(query: string, asof?: number, signal?: AbortSignal): Promise<{ data: string; clock: number }> {
    const response = await this.#send(asof === undefined ? "read" : `read?asof=${asof}`, query, signal);
    const text = await response.text();
    const end = text.lastIndexOf(',"clock":');
    return { data: text.slice('{"data":'.length, end), clock: Number(/\d+/.exec(text.slice(end))) };
  }

  async write(form: string): Promise<void> {
    await this.#send("write", form);
  }

  /** Yields the replies to requests of the text protocol, in pieces as they come. */
  async *text(requests: string, signal: AbortSignal): AsyncGenerator<string> {
    const { body } = await this.#send("explorer/text", requests, signal);
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    while (reader) {
      const { done, value } = await reader.read();
      if (done) return;
      yield value;
    }
  }

  async #send(route: string, body?: string, signal?: AbortSignal): Promise<Response> {
    const headers = this.token ? { Authorization: `Bearer ${this.token}` } : undefined;
    const method = body === undefined ? "GET" : "POST";
    const response = await fetch(`v1/${route}`, { method, headers, body, signal }).catch(() => {
      throw new WinnowError("unreachable", "the server cannot be reached");
    });
    if (response.ok) return response;
    // An error from a proxy has no JSON body.
    const { error } = await response.json().catch(() => ({}));
    throw new WinnowError(
      error?.code ?? "unreachable",
      error?.message ?? `the reply has the status ${response.status}`,
    );
  }
}
