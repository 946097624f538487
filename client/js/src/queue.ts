// The queue of writes, and the overlay that shows them.
//
// A write stays in the queue until the server answers it. Each write has a client id and a number, and
// the server records its outcome under those. So a write can be sent again after any failure, and still
// takes effect once. Each request also names the write before it (`after`), and the server does not carry
// out a write ahead of that one. So many writes can be in flight, and still keep their order.
//
// The replica holds only what the server has said. A result is the replica's data with an overlay: the
// predicted effect (predict.ts) of the queued writes that the data does not reflect yet. Rolling back a
// refused write is therefore no more than computing the result without it.
//
// Being reflected and being answered are separate events. Every frame says up to which number its data
// reflects this client's writes (`settled`). The session applies the data and that number in one step, so
// a write leaves the overlay exactly when its effect enters the data. The answer may come later: if a
// connection breaks after a commit, the next one's first frame reflects the write before it is sent again.

import { backoffDelay } from "./backoff.js";
import type { Stall } from "./connection.js";
import { asError, WinnowError } from "./error.js";
import type { StoredWrite } from "./storage.js";
import { newId } from "./typed-key.js";
import type { Part, Request } from "./wire.js";

const MAX_IN_FLIGHT = 256;

export interface QueuedWrite extends StoredWrite {
  /**
   * Whether the client's data has the write's effect. The write is in the overlay only while this is false.
   * It is undefined for a write adopted from another tab, until a frame tells.
   */
  reflected?: boolean;
  stored?: boolean;
  refused?: boolean;
  /** Receives the clock of the commit, or the refusal. */
  done(outcome: number | Error, stillStored?: boolean): void;
}

export type NewWrite = Pick<QueuedWrite, "write" | "resume" | "done">;

interface Handlers {
  /** The write has left the overlay, since frames have its effect from now on. */
  reflected(write: QueuedWrite): void;
  /** The write has left the queue. */
  finished(write: QueuedWrite): void;
  changed(): void;
}

export class Queue {
  /** This client's id. Writes adopted from closed tabs keep the ids of those tabs. */
  readonly client = newId();
  /** The unanswered writes, in the order in which they are to be carried out. */
  writes: QueuedWrite[] = [];
  stall?: Stall;
  #handlers: Handlers;
  #lastSeq = 0;
  /** The writes sent on this connection, by request id. They are always the first of `writes`. */
  #inFlight = new Map<number, QueuedWrite>();
  /** Nothing is sent while this timer runs. */
  #retryTimer?: ReturnType<typeof setTimeout>;
  #failures = 0;

  constructor(handlers: Handlers) {
    this.#handlers = handlers;
  }

  /** The client id of the next write. A connection speaks for one id, so the session reconnects when this changes. */
  get sender(): string {
    return this.writes[0]?.client ?? this.client;
  }

  add(write: NewWrite): QueuedWrite {
    this.#lastSeq++;
    const queued = { ...write, client: this.client, seq: this.#lastSeq, reflected: false };
    this.writes.push(queued);
    return queued;
  }

  /** Returns the fields that a hello needs so that frames report which writes they reflect. */
  helloFields(): Pick<Request, "client" | "seq"> {
    const client = this.sender;
    return { client, seq: this.writes.findLast((write) => write.client === client)?.seq };
  }

  /** Sends as many of a client's writes as may be in flight. `send` returns the request's id, or throws a refusal. */
  sendNext(client: string, send: (request: Omit<Request, "id">) => number): void {
    while (!this.#retryTimer && this.#inFlight.size < MAX_IN_FLIGHT) {
      const queued = this.writes[this.#inFlight.size];
      if (queued?.client !== client) return;
      const { write, seq, resume } = queued;
      const after = this.writes[this.#inFlight.size - 1]?.seq;
      try {
        const id = send({ op: "write", write, seq, resume, after });
        this.#inFlight.set(id, queued);
      } catch (refusal) {
        this.#finish(queued, asError(refusal));
      }
    }
  }

  /** Records that the data reflects a client's writes up to `seq`, and no later ones. A reset can lower `seq`. */
  reflectUpTo(client: string, seq: number): void {
    for (const write of this.writes) {
      if (write.client === client) this.#setReflected(write, write.seq <= seq);
    }
  }

  /** Handles a part of a frame, if it answers a write in flight. */
  applyPart({ id, written, error }: Part): void {
    const write = this.#inFlight.get(id);
    if (!write) return;
    this.#inFlight.delete(id);
    const refusal = error && new WinnowError(error.code, error.message);
    if (refusal?.code === "unavailable" || refusal?.code === "internal") {
      this.#retryLater(refusal);
      return;
    }
    this.stall = undefined;
    this.#failures = 0;
    this.#setReflected(write, true);
    this.#finish(write, refusal ?? (written as number));
  }

  /** Marks all writes as unsent. */
  rewind(): void {
    this.#inFlight.clear();
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    this.stall = undefined;
  }

  /** Sends everything again after a delay. The order holds, since the server has not run the later writes either. */
  #retryLater(error: Error): void {
    const since = this.stall?.since ?? Date.now();
    this.rewind();
    this.stall = { error, since };
    this.#retryTimer = setTimeout(() => {
      this.#retryTimer = undefined;
      this.#handlers.changed();
    }, backoffDelay(this.#failures));
    this.#failures++;
  }

  #setReflected(write: QueuedWrite, reflected: boolean): void {
    if (reflected && write.reflected === false) this.#handlers.reflected(write);
    write.reflected = reflected;
  }

  #finish(write: QueuedWrite, outcome: number | Error): void {
    this.writes.splice(this.writes.indexOf(write), 1);
    write.refused = outcome instanceof Error;
    write.done(outcome);
    this.#handlers.finished(write);
  }
}
