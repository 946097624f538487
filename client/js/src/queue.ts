import { pauseAfter } from "./backoff.js";
import { asError, WinnowError } from "./error.js";
import type { StoredWrite } from "./storage.js";
import { newId } from "./typed-key.js";
import type { Part, Request } from "./wire.js";

const MAX_IN_FLIGHT = 256;

export interface Queued extends StoredWrite {
  /** Whether the client's data has its effect. Of a closed tab's write that is not known at first. */
  reflected?: boolean;
  stored?: boolean;
  refused?: boolean;
  /** Gets the clock of the commit, or the refusal. */
  done(outcome: number | Error, stillStored?: boolean): void;
}

interface Handlers {
  /** The frames have the effect of this write from now on. */
  reflected(write: Queued): void;
  finished(write: Queued): void;
  changed(): void;
}

/** The writes that have no answer yet, in the order in which they are to be carried out. */
export class Queue {
  /** This client's id. The writes of closed tabs keep theirs. */
  readonly client = newId();
  writes: Queued[] = [];
  /** Why the server takes no writes, and since when. */
  trouble?: Error;
  troubledAt = 0;
  #handlers: Handlers;
  #lastSeq = 0;
  /** The first writes, by the ids that they have on this connection. */
  #flying = new Map<number, Queued>();
  #retry?: ReturnType<typeof setTimeout>;
  #failures = 0;

  constructor(handlers: Handlers) {
    this.#handlers = handlers;
  }

  /** The id that the connection must have. It can have only one, so queues take turns. */
  get sender(): string {
    return this.writes[0]?.client ?? this.client;
  }

  add(write: Pick<Queued, "write" | "resume" | "done">): Queued {
    const queued = { ...write, client: this.client, seq: ++this.#lastSeq, reflected: false };
    this.writes.push(queued);
    return queued;
  }

  /** What a hello must say for the frames to tell which writes they reflect. */
  hello(): Pick<Request, "client" | "seq"> {
    const client = this.sender;
    return { client, seq: this.writes.findLast((write) => write.client === client)?.seq };
  }

  /** Passes on the next writes of a client that may be sent. `send` returns the id, or throws a refusal. */
  offer(client: string, send: (request: Omit<Request, "id">) => number): void {
    while (!this.#retry && this.#flying.size < MAX_IN_FLIGHT) {
      const queued = this.writes[this.#flying.size];
      if (queued?.client !== client) return;
      const { write, seq, resume } = queued;
      try {
        this.#flying.set(
          send({ op: "write", write, seq, resume, after: this.writes[this.#flying.size - 1]?.seq }),
          queued,
        );
      } catch (refusal) {
        this.#finish(queued, asError(refusal));
      }
    }
  }

  /** Notes up to which write of a client a frame reflects. A reset can lower that. */
  settle(client: string, seq: number): void {
    for (const write of this.writes) if (write.client === client) this.#reflect(write, write.seq <= seq);
  }

  answer({ id, written, error }: Part): void {
    const write = this.#flying.get(id);
    if (!write) return;
    this.#flying.delete(id);
    const refusal = error && new WinnowError(error.code, error.message);
    if (refusal?.code === "unavailable" || refusal?.code === "internal") {
      if (!this.trouble) this.troubledAt = Date.now();
      // The server has kept the order: it carries out no write before the one that it was sent after.
      this.startOver();
      this.trouble = refusal;
      this.#retry = setTimeout(
        () => {
          this.#retry = undefined;
          this.#handlers.changed();
        },
        pauseAfter(this.#failures++),
      );
    } else {
      this.trouble = undefined;
      this.#failures = 0;
      this.#reflect(write, true);
      this.#finish(write, refusal ?? (written as number));
    }
  }

  /** Has all the writes sent again. */
  startOver(): void {
    this.#flying.clear();
    clearTimeout(this.#retry);
    this.#retry = this.trouble = undefined;
  }

  #reflect(write: Queued, reflected: boolean): void {
    if (reflected && write.reflected === false) this.#handlers.reflected(write);
    write.reflected = reflected;
  }

  #finish(write: Queued, outcome: number | Error): void {
    this.writes.splice(this.writes.indexOf(write), 1);
    write.refused = outcome instanceof Error;
    write.done(outcome);
    this.#handlers.finished(write);
  }
}
