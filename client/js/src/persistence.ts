import { asError, WinnowError } from "./error.js";
import type { Queue, Queued } from "./queue.js";
import type { Replica } from "./replica.js";
import { idOf, Storage, type StoredWrite } from "./storage.js";
import type { Edit } from "./write.js";

const SAVE_INTERVAL = 1000;
const ORPHAN_INTERVAL = 2000;

/** Puts a client's state into storage, and brings it back. Without storage the client works from memory. */
export class Persistence {
  /** Whether the replica has changed since it was saved. */
  unsaved = false;
  error?: Error;
  #storage?: Storage;
  #opened?: Promise<void>;
  #closed?: Promise<void>;
  #adding?: Promise<void>;
  #saveAt = 0;
  #adoptAt = Infinity;
  #replica: Replica;
  #queue: Queue;
  #changed: () => void;
  #orphanRefused: (error: Error, write: Edit) => void;
  // Being hidden is the last thing that a page can count on hearing.
  #hidden = () => this.unsaved && this.save();
  #failed = (thrown: unknown) => {
    this.error = asError(thrown);
    this.#changed();
  };

  constructor(replica: Replica, queue: Queue, changed: () => void, orphanRefused: (error: Error, write: Edit) => void) {
    this.#replica = replica;
    this.#queue = queue;
    this.#changed = changed;
    this.#orphanRefused = orphanRefused;
  }

  /** Without a server's addresses, nothing is to be stored. */
  open(urls: string[] | undefined, user: string | undefined): Promise<void> {
    this.#opened = urls && globalThis.indexedDB ? this.#load(urls, user).catch(this.#failed) : Promise.resolve();
    return this.#opened;
  }

  add(write: Queued): void {
    this.#adding = this.#storage?.add(write).then((stored) => {
      write.stored = stored;
      this.#changed();
    });
  }

  remove(write: Queued): void {
    void this.#storage?.remove(write);
  }

  tick(): void {
    if (this.unsaved && Date.now() >= this.#saveAt) void this.save();
    if (Date.now() < this.#adoptAt) return;
    this.#adoptAt = Infinity;
    this.#storage?.orphans().then((orphans) => {
      if (this.#closed) return;
      this.#adoptAt = Date.now() + ORPHAN_INTERVAL;
      for (const orphan of orphans) this.#queue.writes.push(this.#adopt(orphan));
      if (orphans.length) this.#changed();
    }, this.#failed);
  }

  async save(): Promise<void> {
    const began = Date.now();
    this.unsaved = false;
    const reflected = this.#queue.writes.filter((write) => write.reflected).map(idOf);
    const saved = this.#storage?.save({ ...this.#replica.export(), reflected });
    // A large cache is saved less often, so that copying it takes a small share of the page's time.
    this.#saveAt = began + Math.max(SAVE_INTERVAL, 20 * (Date.now() - began));
    await saved;
  }

  /** Stores what is left, and tells the callers of unanswered writes what has become of them. */
  close(forget: boolean, cause: Error): Promise<void> {
    this.#closed ??= (async () => {
      await this.#opened;
      globalThis.removeEventListener?.("visibilitychange", this.#hidden, true);
      globalThis.removeEventListener?.("pagehide", this.#hidden);
      await Promise.all([this.#adding, forget ? this.#storage?.save(undefined) : this.#hidden()]);
      this.#storage?.close();
      this.#storage = undefined;
      for (const { client, stored, done } of this.#queue.writes.splice(0)) {
        const fate = stored ? "is stored, and this user's next client will send it" : "may or may not be committed";
        if (client === this.#queue.client)
          done(new WinnowError("closed", `${cause.message}; the write ${fate}`), stored);
      }
      this.#changed();
    })();
    return this.#closed;
  }

  async #load(urls: string[], user: string | undefined): Promise<void> {
    if (user === undefined) throw new Error("the token does not say whose it is (sub), so nothing is stored");
    // A database is named for one address, and serves every list that has it.
    const names = urls.map((url) => `winnow ${url} ${user}`).sort();
    const existing = await indexedDB.databases?.();
    const name = names.find((name) => existing?.some((database) => database.name === name)) ?? names[0];
    const storage = await Storage.open(name as string, this.#queue.client, this.#failed);
    this.#storage = storage;
    for (const write of this.#queue.writes) this.add(write);
    const orphans = await storage.orphans();
    // A cache that cannot be read can be fetched again, unlike the queue.
    const cache = await storage.load().catch(() => undefined);
    // What was written before a reload comes before what is written after it.
    this.#queue.writes = [
      ...orphans.map((orphan) => this.#adopt(orphan, !!cache?.reflected?.includes(idOf(orphan)))),
      ...this.#queue.writes,
    ];
    this.#adoptAt = Date.now() + ORPHAN_INTERVAL;
    globalThis.addEventListener?.("visibilitychange", this.#hidden, true);
    globalThis.addEventListener?.("pagehide", this.#hidden);
    this.#changed();
    if (cache) this.#replica.import(cache);
  }

  #adopt(orphan: StoredWrite, reflected?: boolean): Queued {
    const done = (outcome: number | Error) => outcome instanceof Error && this.#orphanRefused(outcome, orphan.write);
    return { ...orphan, reflected, stored: true, done };
  }
}
