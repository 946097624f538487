// Persistence decides what is stored and when. storage.ts has the IndexedDB layout and the locks.
//
// The queue and the cache are stored differently, since only the cache can be fetched again:
//
//   - Each write is a record. It is stored when the write is made, and deleted when the write is answered.
//   - The cache is a single record, which a tab overwrites about once a second and when its page is hidden.
//     It may be out of date, which is safe because its data carries clocks and resume tokens.
//
// The two are not stored in one transaction. So the cache record lists the unanswered writes whose effects
// it already holds, and after a reload those writes stay out of the overlay and are not shown twice.
//
// An orphan is a stored write whose tab has closed. A client adopts orphans when it starts, ahead of its own
// writes, and then looks for more every two seconds. An orphan keeps its client id and number, so the
// server recognizes it if it has been carried out already.
//
// If storage fails, the client reports the error in its state and goes on from memory.

import { asError, WinnowError } from "./error.js";
import type { Queue, QueuedWrite } from "./queue.js";
import type { Replica } from "./replica.js";
import { Storage, type StoredWrite, writeId } from "./storage.js";
import type { Edit } from "./write.js";

const SAVE_INTERVAL = 1000;
const ORPHAN_INTERVAL = 2000;

export class Persistence {
  /** Whether the replica has changed since it was saved. */
  dirty = false;
  error?: Error;
  #storage?: Storage;
  #opening?: Promise<void>;
  #closing?: Promise<void>;
  /** The storing of the latest write. Transactions finish in order, so it is the only one to wait for. */
  #lastAdd?: Promise<void>;
  #nextSaveAt = 0;
  #nextAdoptionAt = Infinity;
  #replica: Replica;
  #queue: Queue;
  #changed: () => void;
  #orphanRefused: (error: Error, write: Edit) => void;
  #saveIfDirty = () => (this.dirty ? this.save() : undefined);
  #fail = (thrown: unknown) => {
    this.error = asError(thrown);
    this.#changed();
  };

  constructor(replica: Replica, queue: Queue, changed: () => void, orphanRefused: (error: Error, write: Edit) => void) {
    this.#replica = replica;
    this.#queue = queue;
    this.#changed = changed;
    this.#orphanRefused = orphanRefused;
  }

  /** Loads what is stored for a user of the server at `urls`. Without `urls`, the client stores nothing. */
  open(urls: string[] | undefined, user: string | undefined): Promise<void> {
    this.#opening = urls && globalThis.indexedDB ? this.#load(urls, user).catch(this.#fail) : Promise.resolve();
    return this.#opening;
  }

  add(write: QueuedWrite): void {
    this.#lastAdd = this.#storage?.add(write).then((stored) => {
      write.stored = stored;
      this.#changed();
    });
  }

  remove(write: QueuedWrite): void {
    void this.#storage?.remove(write);
  }

  /** Saves the cache and adopts orphans, each if it is due. */
  tick(): void {
    if (this.dirty && Date.now() >= this.#nextSaveAt) void this.save();
    if (Date.now() < this.#nextAdoptionAt) return;
    this.#nextAdoptionAt = Infinity;
    this.#storage?.claimOrphans().then((orphans) => {
      if (this.#closing) return;
      this.#nextAdoptionAt = Date.now() + ORPHAN_INTERVAL;
      for (const orphan of orphans) this.#queue.writes.push(this.#adopt(orphan));
      if (orphans.length) this.#changed();
    }, this.#fail);
  }

  async save(): Promise<void> {
    const startedAt = Date.now();
    this.dirty = false;
    const reflected = this.#queue.writes.filter((write) => write.reflected).map(writeId);
    const saving = this.#storage?.save({ ...this.#replica.export(), reflected });
    // A large cache is saved less often, so that copying it takes at most a twentieth of the page's time.
    this.#nextSaveAt = startedAt + Math.max(SAVE_INTERVAL, 20 * (Date.now() - startedAt));
    await saving;
  }

  /** Saves the cache, or with `forget` erases it. Then it rejects the unanswered writes, saying if each is stored. */
  close(forget: boolean, cause: Error): Promise<void> {
    this.#closing ??= this.#close(forget, cause);
    return this.#closing;
  }

  async #close(forget: boolean, cause: Error): Promise<void> {
    await this.#opening;
    globalThis.removeEventListener?.("visibilitychange", this.#saveIfDirty, true);
    globalThis.removeEventListener?.("pagehide", this.#saveIfDirty);
    const saving = forget ? this.#storage?.save(undefined) : this.#saveIfDirty();
    await Promise.all([this.#lastAdd, saving]);
    this.#storage?.close();
    this.#storage = undefined;

    const unanswered = this.#queue.writes.splice(0);
    for (const { client, stored, done } of unanswered) {
      // No caller waits for an orphan.
      if (client !== this.#queue.client) continue;
      const status = stored ? "is stored, and this user's next client will send it" : "may or may not be committed";
      done(new WinnowError("closed", `${cause.message}; the write ${status}`), stored);
    }
    this.#changed();
  }

  async #load(urls: string[], user: string | undefined): Promise<void> {
    if (user === undefined) throw new Error("the token does not say whose it is (sub), so nothing is stored");
    // A database is named for one address. Any list of addresses that includes that one finds it.
    const names = urls.map((url) => `winnow ${url} ${user}`).sort();
    const databases = await indexedDB.databases?.();
    const existingName = names.find((name) => databases?.some((database) => database.name === name));
    const storage = await Storage.open(existingName ?? (names[0] as string), this.#queue.client, this.#fail);
    this.#storage = storage;
    for (const write of this.#queue.writes) this.add(write);

    const orphans = await storage.claimOrphans();
    // An unreadable cache is not an error, since its data can be fetched again.
    const cache = await storage.load().catch(() => undefined);
    const adopted = orphans.map((orphan) => this.#adopt(orphan, !!cache?.reflected?.includes(writeId(orphan))));
    // Writes from before a reload go ahead of those made since.
    this.#queue.writes = [...adopted, ...this.#queue.writes];
    this.#nextAdoptionAt = Date.now() + ORPHAN_INTERVAL;

    // Being hidden is the last event that a page is sure to get.
    globalThis.addEventListener?.("visibilitychange", this.#saveIfDirty, true);
    globalThis.addEventListener?.("pagehide", this.#saveIfDirty);
    this.#changed();
    if (cache) this.#replica.import(cache);
  }

  #adopt(orphan: StoredWrite, reflected?: boolean): QueuedWrite {
    const done = (outcome: number | Error) => {
      if (outcome instanceof Error) this.#orphanRefused(outcome, orphan.write);
    };
    return { ...orphan, reflected, stored: true, done };
  }
}
