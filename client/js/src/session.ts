import { Connection, type SocketConstructor } from "./connection.js";
import { Credentials, type TokenSource } from "./credentials.js";
import { WinnowError } from "./error.js";
import type { Graph } from "./graph.js";
import { Listeners } from "./listeners.js";
import { Persistence } from "./persistence.js";
import type { Wants } from "./query.js";
import { Queue, type Queued } from "./queue.js";
import { Replica } from "./replica.js";
import type { Subscription } from "./subscription.js";
import { decodeBranch, type Frame, type Part, type Request } from "./wire.js";
import type { Edit } from "./write.js";

export interface Settings {
  urls: string[];
  Socket: SocketConstructor;
  token: TokenSource;
  persist: boolean;
  online: boolean;
  cacheBytes: number;
  /** Gets the refusals of writes that closed tabs have left. */
  orphanRefused(error: Error, write: Edit): void;
}

/** A read on its way. */
export interface Call {
  query: Wants;
  id?: number;
  /** Is called within the answer's frame, when the live watches are at the same clock. */
  done(outcome: Graph | Error): void;
}

/** A client's state as connections come and go and frames arrive. */
export class Session {
  readonly replica: Replica;
  readonly queue: Queue;
  readonly connection: Connection;
  readonly persistence: Persistence;
  readonly calls = new Set<Call>();
  readonly frames = new Listeners<Frame>();
  /** Is called after every batch of changes. */
  readonly turns = new Listeners<void>();
  /** Resolves once what was stored has been loaded. */
  readonly loaded: Promise<void>;
  revision = 0;
  resets = 0;
  connected = false;
  /** Why it is not connected. */
  outage?: Error;
  closed?: Error;
  #subscriptions = new Set<Subscription>();
  #answerable = new Map<number, Subscription | Call>();
  #credentials: Credentials;
  #identified?: { user?: string };
  #load!: (loading: Promise<void>) => void;
  /** What this connection has said in its hellos. */
  #hello?: { id: number; client?: string; auth?: string };
  #lastId = 0;
  #scheduled = false;
  #unreflected?: Edit[];
  #ticker: ReturnType<typeof setInterval>;
  #backOnline = () => this.connected || this.connection.restart();

  constructor(settings: Settings) {
    const changed = () => this.changed();
    this.replica = new Replica(settings.cacheBytes);
    this.queue = new Queue({
      changed,
      reflected: (write) => {
        for (const holder of this.replica.holders) if (!holder.live) holder.lacks.push(write);
      },
      finished: (write) => {
        this.persistence.remove(write);
        changed();
      },
    });
    this.persistence = new Persistence(this.replica, this.queue, changed, settings.orphanRefused);
    this.#credentials = new Credentials(settings.token);
    this.loaded = new Promise((resolve) => {
      this.#load = resolve;
    });
    this.connection = new Connection(settings.urls, settings.Socket, {
      prepare: async () => {
        await this.#identify(settings.persist ? settings.urls : undefined);
        await this.loaded;
      },
      opened: changed,
      frame: (frame) => this.#apply(frame),
      lost: (cause) => this.#lost(cause),
    });
    // One timer that goes by the wall clock also notices all that has run out during sleep.
    this.#ticker = setInterval(() => {
      this.connection.check(this.queue);
      this.persistence.tick();
      // Should there be no new token, the server will hang up, and the next attempt will say why.
      if (this.connected && this.#credentials.due) this.#identify().then(changed, changed);
    }, 500);
    globalThis.addEventListener?.("online", this.#backOnline);
    this.connection.online = settings.online;
    this.connection.restart();
  }

  /** Has requests sent and listeners called, once the code that is running has made all its changes. */
  changed(): void {
    this.revision++;
    this.#unreflected = undefined;
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.#send();
      for (const subscription of [...this.#subscriptions]) subscription.announce();
      this.turns.call();
    });
  }

  /** The writes that the last frame does not reflect. */
  unreflected(): readonly Edit[] {
    this.#unreflected ??= this.queue.writes.filter(({ reflected }) => reflected === false).map(({ write }) => write);
    return this.#unreflected;
  }

  start(subscription: Subscription): void {
    this.#subscriptions.add(subscription);
    this.replica.holders.add(subscription);
    this.changed();
  }

  submit(write: Pick<Queued, "write" | "resume" | "done">): void {
    if (this.closed) throw this.closed;
    this.persistence.add(this.queue.add(write));
    this.changed();
  }

  call(call: Call): void {
    if (this.closed) throw this.closed;
    this.calls.add(call);
    this.changed();
  }

  close(cause: Error, forget = false): Promise<void> {
    if (!this.closed) {
      this.closed = cause;
      clearInterval(this.#ticker);
      globalThis.removeEventListener?.("online", this.#backOnline);
      this.connection.stop(cause);
      this.#load(Promise.resolve());
      for (const call of this.calls) call.done(cause);
      this.calls.clear();
    }
    return this.persistence.close(forget, this.closed);
  }

  /** The first token settles whose cache and queue these are, for good. */
  async #identify(urls?: string[]): Promise<void> {
    await this.#credentials.renew();
    const { user } = this.#credentials;
    if (!this.#identified && !this.closed) {
      this.#identified = { user };
      this.#load(this.persistence.open(urls, user));
    } else if (this.#identified?.user !== user) {
      void this.close(new WinnowError("unauthorized", "the user has changed; connect again for the new one"));
    }
  }

  #send(): void {
    const { connection, queue, replica } = this;
    if (this.connected && this.#hello?.client !== queue.sender) connection.restart();
    const requests: string[] = [];
    const send = (request: Omit<Request, "id">, id = ++this.#lastId) => {
      requests.push(connection.encode({ ...request, id }));
      return id;
    };
    const ask = (asker: Subscription | Call, request: Omit<Request, "id">) => {
      asker.id = ++this.#lastId;
      this.#answerable.set(asker.id, asker);
      try {
        send(request, asker.id);
      } catch (refusal) {
        const parts = [{ id: asker.id, error: refusal as WinnowError }];
        this.#answerWatches(parts);
        this.#answerCalls(parts);
        this.changed();
      }
    };

    const auth = this.#credentials.token;
    if (connection.open && (!this.#hello || this.#hello.auth !== auth)) {
      const opening = this.#hello ? {} : { ...queue.hello(), resume: replica.token || undefined };
      const id = ++this.#lastId;
      requests.push(JSON.stringify({ op: "hello", id, auth, ...opening }));
      this.#hello = { id, ...opening, ...this.#hello, auth };
    }
    // Writes go first, so that a read comes after those before it.
    if (this.connected) queue.offer(this.#hello?.client as string, send);
    for (const subscription of this.#subscriptions) {
      if (subscription.listeners.size) continue;
      if (subscription.id && this.#answerable.delete(subscription.id)) send({ op: "unwatch" }, subscription.id);
      if (subscription.live) replica.keep(subscription.held?.graph ?? []);
      subscription.id = subscription.error = undefined;
      subscription.drop();
      this.#subscriptions.delete(subscription);
      replica.holders.delete(subscription);
      replica.changed();
      this.revision++;
    }
    for (const subscription of this.#subscriptions) {
      if (connection.open && !subscription.id && !subscription.error) ask(subscription, subscription.request());
    }
    for (const call of this.calls) if (this.connected && !call.id) ask(call, { op: "read", query: call.query });
    connection.send(requests);
  }

  /** Takes in a whole frame before anybody can look. */
  #apply(frame: Frame): void {
    const { replica, queue } = this;
    const { parts = [] } = frame;
    for (const { id, error } of parts) {
      // With the id 0, some request will never be answered, and only starting over finds out which.
      if (error && (!id || id === this.#hello?.id)) throw new WinnowError(error.code, error.message);
      if (id === this.#hello?.id) [this.connected, this.outage] = [true, undefined];
    }
    this.#answerWatches(parts);
    if (frame.reset) this.resets++;
    if (frame.reset || frame.forget) replica.forget();
    // Until the hello is answered, the cache may be from another history.
    if (this.connected) {
      replica.advance(frame.clock, frame.token);
      queue.settle(this.#hello?.client as string, frame.settled ?? 0);
    }
    for (const part of parts) queue.answer(part);
    this.changed();
    this.#answerCalls(parts);
    if (frame.reset || frame.forget) void this.persistence.save();
    else if (parts.length) this.persistence.unsaved = true;
    this.frames.call(frame);
  }

  #answerWatches(parts: Part[]): void {
    for (const part of parts) {
      const asker = this.#answerable.get(part.id);
      if (!asker || "done" in asker || (asker.error && !asker.live)) continue;
      asker.apply(part);
      this.replica.changed();
    }
  }

  #answerCalls(parts: Part[]): void {
    for (const { id, result, error } of parts) {
      const asker = this.#answerable.get(id);
      if (!asker || !("done" in asker)) continue;
      this.#answerable.delete(id);
      if (!this.calls.delete(asker)) continue;
      const outcome = error ? new WinnowError(error.code, error.message) : decodeBranch(result ?? [[]]);
      if (!(outcome instanceof Error)) this.replica.keep(outcome);
      asker.done(outcome);
    }
  }

  /** Whatever has no answer is sent again on the next connection. */
  #lost(cause?: Error): void {
    if (cause instanceof WinnowError && cause.code === "unauthorized") this.#credentials.refused();
    this.replica.suspend();
    this.queue.startOver();
    for (const asker of this.#answerable.values()) asker.id = undefined;
    this.#answerable.clear();
    this.#hello = undefined;
    this.connected = false;
    this.outage = cause;
    this.changed();
  }
}
