// The session is the part of a client that outlives its connections. It ties the other parts together:
//
//   Client ──▶ Session ──▶ Connection     the socket, its timeouts, and reconnecting
//                 ├──────▶ Subscription   one for each watched query
//                 ├──────▶ Replica        the data that the server has sent
//                 ├──────▶ Queue          the writes that have no answer yet
//                 ├──────▶ Persistence    the replica and the queue, in IndexedDB
//                 └──────▶ Credentials    the user's token
//
// Three rules keep it consistent:
//
//  1. Only `#sendRequests` sends. Other code changes the state and calls `changed`, which schedules one
//     microtask. That microtask sends whatever this connection has not been sent, and then calls the
//     listeners. So calls made together share a message, and a watch that loses its last listener and
//     gains another before the microtask costs no request.
//  2. A frame is applied in one synchronous step, and the listeners of watches are called after it. So all
//     live results and the overlay move to the frame's clock together.
//  3. Losing a connection only marks the watches, reads and writes as unsent. By the first rule the next
//     connection sends them again, so reconnecting needs no code of its own.
//
// A connection starts when the token is known and the stored state has been loaded. Its first message has
// the hello and the watches. Reads and writes wait for the hello's answer, which sets `connected` and
// gives the limit on the size of a message.

import { Connection, type SocketConstructor } from "./connection.js";
import { Credentials, type TokenSource } from "./credentials.js";
import { WinnowError } from "./error.js";
import type { Graph } from "./graph.js";
import { Listeners } from "./listeners.js";
import { Persistence } from "./persistence.js";
import type { QueryTree } from "./query.js";
import { type NewWrite, Queue } from "./queue.js";
import { Replica } from "./replica.js";
import type { Subscription } from "./subscription.js";
import { decodeBranch, type Frame, type Part, type Request } from "./wire.js";
import type { Edit } from "./write.js";

const TICK_INTERVAL = 500;

export interface Settings {
  urls: string[];
  Socket: SocketConstructor;
  token: TokenSource;
  persist: boolean;
  online: boolean;
  cacheBytes: number;
  /** Receives the refusals of writes that were adopted from closed tabs. */
  orphanRefused(error: Error, write: Edit): void;
}

/** A read that has no answer yet. */
export interface PendingRead {
  query: QueryTree;
  /** The id of its request, once it has been sent on this connection. */
  id?: number;
  /** Runs while the answer's frame is being applied, when the live watches are at the answer's clock. */
  done(outcome: Graph | Error): void;
}

export class Session {
  readonly replica: Replica;
  readonly queue: Queue;
  readonly connection: Connection;
  readonly persistence: Persistence;
  readonly reads = new Set<PendingRead>();
  readonly frames = new Listeners<Frame>();
  /** These listeners are called after every batch of changes. */
  readonly updates = new Listeners<void>();
  /** Resolves once the stored state has been loaded. */
  readonly loaded: Promise<void>;
  /** Rises whenever a result may have changed. */
  revision = 0;
  resets = 0;
  /** Whether the server has answered this connection's hello. */
  connected = false;
  /** Why the session is not connected. */
  connectionError?: Error;
  /** Why the session has ended. */
  closed?: Error;
  /** The watches that are not idle. */
  #subscriptions = new Set<Subscription>();
  /** The watches and the reads that have been sent on this connection, by request id. */
  #sentWatches = new Map<number, Subscription>();
  #sentReads = new Map<number, PendingRead>();
  #credentials: Credentials;
  /** Whose cache and queue these are. It is set once, by the first token. */
  #owner?: { user?: string };
  #resolveLoaded!: (loading: Promise<void>) => void;
  /** The id and the client of this connection's first hello, and the token of its latest. */
  #hello?: { id: number; client?: string; auth?: string };
  #lastId = 0;
  #updateScheduled = false;
  #overlayEdits?: Edit[];
  #ticker: ReturnType<typeof setInterval>;
  #onNetworkUp = () => {
    if (!this.connected) this.connection.restart();
  };

  constructor(settings: Settings) {
    const changed = () => this.changed();
    this.replica = new Replica(this.#subscriptions, settings.cacheBytes);
    this.queue = new Queue({
      changed,
      reflected: (write) => {
        for (const subscription of this.#subscriptions) subscription.writeReflected(write);
      },
      finished: (write) => {
        this.persistence.remove(write);
        changed();
      },
    });
    this.persistence = new Persistence(this.replica, this.queue, changed, settings.orphanRefused);
    this.#credentials = new Credentials(settings.token);
    this.loaded = new Promise((resolve) => {
      this.#resolveLoaded = resolve;
    });
    this.connection = new Connection(settings.urls, settings.Socket, {
      prepare: async () => {
        await this.#identify(settings.persist ? settings.urls : undefined);
        await this.loaded;
      },
      opened: changed,
      frame: (frame) => this.#applyFrame(frame),
      lost: (cause) => this.#connectionLost(cause),
    });
    // Deadlines are compared with the wall clock on each tick, so those that pass during sleep are noticed too.
    this.#ticker = setInterval(() => {
      this.connection.checkTimeouts(this.queue.stall);
      this.persistence.tick();
      // If renewal fails, the server will hang up, and the next attempt to connect will report the error.
      if (this.connected && this.#credentials.needsRenewal) this.#identify().then(changed, changed);
    }, TICK_INTERVAL);
    globalThis.addEventListener?.("online", this.#onNetworkUp);
    this.connection.online = settings.online;
    this.connection.restart();
  }

  /** Schedules the sending of requests and the calls to listeners, for when the running code has finished. */
  changed(): void {
    this.revision++;
    this.#overlayEdits = undefined;
    if (this.#updateScheduled) return;
    this.#updateScheduled = true;
    queueMicrotask(() => {
      this.#updateScheduled = false;
      this.#sendRequests();
      for (const subscription of [...this.#subscriptions]) subscription.notify();
      this.updates.emit();
    });
  }

  /** Returns the queued writes that the last frame does not reflect. */
  overlayEdits(): readonly Edit[] {
    this.#overlayEdits ??= this.queue.writes.filter(({ reflected }) => reflected === false).map(({ write }) => write);
    return this.#overlayEdits;
  }

  addWatch(subscription: Subscription): void {
    this.#subscriptions.add(subscription);
    this.changed();
  }

  addWrite(write: NewWrite): void {
    if (this.closed) throw this.closed;
    const queued = this.queue.add(write);
    this.persistence.add(queued);
    this.changed();
  }

  addRead(read: PendingRead): void {
    if (this.closed) throw this.closed;
    this.reads.add(read);
    this.changed();
  }

  close(cause: Error, forget = false): Promise<void> {
    if (!this.closed) {
      this.closed = cause;
      clearInterval(this.#ticker);
      globalThis.removeEventListener?.("online", this.#onNetworkUp);
      this.connection.stop(cause);
      this.#resolveLoaded(Promise.resolve());
      for (const read of this.reads) read.done(cause);
      this.reads.clear();
    }
    return this.persistence.close(forget, this.closed);
  }

  /** Renews the token if that is due. The first token opens its user's storage. Another user's closes the session. */
  async #identify(urls?: string[]): Promise<void> {
    await this.#credentials.renew();
    const { user } = this.#credentials;
    if (!this.#owner && !this.closed) {
      this.#owner = { user };
      this.#resolveLoaded(this.persistence.open(urls, user));
    } else if (this.#owner?.user !== user) {
      void this.close(new WinnowError("unauthorized", "the user has changed; connect again for the new one"));
    }
  }

  #nextId(): number {
    this.#lastId++;
    return this.#lastId;
  }

  /** Sends all that this connection has not been sent. Each step adds its encoded requests to one batch. */
  #sendRequests(): void {
    if (this.connected && this.#hello?.client !== this.queue.sender) this.connection.restart();
    const batch: string[] = [];
    this.#sendHello(batch);
    // Writes go before reads, so that a read sees the writes that were made before it.
    this.#sendWrites(batch);
    this.#releaseUnusedWatches(batch);
    this.#sendWatches(batch);
    this.#sendReads(batch);
    this.connection.send(batch);
  }

  /** Sends the first hello of a connection, or a further one that carries only a new token. */
  #sendHello(batch: string[]): void {
    const auth = this.#credentials.token;
    if (!this.connection.open || (this.#hello && this.#hello.auth === auth)) return;
    const id = this.#nextId();
    const opening = this.#hello ? undefined : { ...this.queue.helloFields(), resume: this.replica.token || undefined };
    batch.push(JSON.stringify({ op: "hello", id, auth, ...opening }));
    this.#hello ??= { id, client: opening?.client };
    this.#hello.auth = auth;
  }

  #sendWrites(batch: string[]): void {
    if (!this.connected) return;
    this.queue.sendNext(this.#hello?.client as string, (request) => {
      const id = this.#nextId();
      batch.push(this.connection.encode({ ...request, id }));
      return id;
    });
  }

  /** Ends the watches that have no listeners, and moves their live data to the cache. */
  #releaseUnusedWatches(batch: string[]): void {
    for (const subscription of this.#subscriptions) {
      if (subscription.listeners.size) continue;
      const id = subscription.requestId;
      if (id) {
        this.#sentWatches.delete(id);
        batch.push(this.connection.encode({ op: "unwatch", id }));
      }
      this.replica.addToCache(subscription.liveGraph ?? []);
      subscription.release();
      this.#subscriptions.delete(subscription);
      this.replica.invalidate();
      this.revision++;
    }
  }

  #sendWatches(batch: string[]): void {
    for (const subscription of this.#subscriptions) {
      if (!this.connection.open || !subscription.isWaiting) continue;
      const id = this.#nextId();
      this.#sentWatches.set(id, subscription);
      this.#sendQuery(batch, subscription.request(id));
    }
  }

  #sendReads(batch: string[]): void {
    for (const read of this.reads) {
      if (!this.connected || read.id) continue;
      read.id = this.#nextId();
      this.#sentReads.set(read.id, read);
      this.#sendQuery(batch, { op: "read", query: read.query, id: read.id });
    }
  }

  /** Sends a watch or a read. One that cannot be encoded fails as if the server had refused it. */
  #sendQuery(batch: string[], request: Request): void {
    try {
      batch.push(this.connection.encode(request));
    } catch (refusal) {
      const parts = [{ id: request.id, error: refusal as WinnowError }];
      this.#answerWatches(parts);
      this.#answerReads(parts);
      this.changed();
    }
  }

  /** Applies a whole frame. If this throws, the connection fails and is opened again. */
  #applyFrame(frame: Frame): void {
    const { replica, queue } = this;
    const { parts = [] } = frame;
    const voidsCache = frame.reset || frame.forget;
    this.#answerHello(parts);
    this.#answerWatches(parts);
    if (frame.reset) this.resets++;
    if (voidsCache) {
      for (const subscription of this.#subscriptions) subscription.dropFallback();
      replica.clearCache();
    }
    // Until the hello is answered, the cache may be from another history than the frame's clock and token.
    if (this.connected) {
      replica.advance(frame.clock, frame.token);
      queue.reflectUpTo(this.#hello?.client as string, frame.settled ?? 0);
    }
    for (const part of parts) queue.applyPart(part);
    this.changed();
    // Reads come last, since their results are computed at once from the replica and the overlay.
    this.#answerReads(parts);
    if (voidsCache) void this.persistence.save();
    else if (parts.length) this.persistence.dirty = true;
    this.frames.emit(frame);
  }

  #answerHello(parts: Part[]): void {
    for (const { id, error } of parts) {
      const isHello = id === this.#hello?.id;
      // An error with the id 0 means that some request will never be answered. Only reconnecting recovers it.
      if (error && (isHello || !id)) throw new WinnowError(error.code, error.message);
      if (isHello) {
        this.connected = true;
        this.connectionError = undefined;
      }
    }
  }

  #answerWatches(parts: Part[]): void {
    for (const part of parts) this.#sentWatches.get(part.id)?.applyPart(part);
  }

  #answerReads(parts: Part[]): void {
    for (const { id, result, error } of parts) {
      const read = this.#sentReads.get(id);
      this.#sentReads.delete(id);
      // An aborted read is no longer in `reads`.
      if (!read || !this.reads.has(read)) continue;
      this.reads.delete(read);
      if (error) {
        read.done(new WinnowError(error.code, error.message));
      } else {
        const graph = decodeBranch(result ?? [[]]);
        this.replica.addToCache(graph);
        read.done(graph);
      }
    }
  }

  /** Moves the live data to the cache, and marks every request as unsent. */
  #connectionLost(cause?: Error): void {
    if (cause instanceof WinnowError && cause.code === "unauthorized") this.#credentials.expire();
    this.replica.addToCache(this.replica.live());
    for (const subscription of this.#subscriptions) subscription.disconnect();
    this.#sentWatches.clear();
    for (const read of this.#sentReads.values()) read.id = undefined;
    this.#sentReads.clear();
    this.queue.rewind();
    this.#hello = undefined;
    this.connected = false;
    this.connectionError = cause;
    this.changed();
  }
}
