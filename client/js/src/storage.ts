// The IndexedDB database of one user and server, which all tabs share. Its layout is a released format:
//
//   store     key              record
//   cache     0                StoredCache
//   writes    [client, seq]    StoredWrite
//
// Each tab numbers its writes under a client id of its own, and holds a Web Lock named for that id while it
// lives. A free lock therefore marks the writes of a closed tab. The locks only save work: the server gives
// a write one effect, however many tabs send it.

import { asError } from "./error.js";
import type { Graph } from "./graph.js";
import type { Edit } from "./write.js";

/** The version of the database. A browser refuses to open a newer database, so this client leaves it alone. */
const FORMAT = 1;

export interface StoredWrite {
  client: string;
  seq: number;
  write: Edit;
  /** For a write with conditions, the resume token at the time it was made. */
  resume?: string;
}

export interface StoredCache {
  clock: number;
  token: string;
  tokens: Map<number, string>;
  /** The data that no watch held. */
  past: Graph;
  /** The data of the watches. */
  watched: Graph;
  /** The ids of the unanswered writes whose effects the data holds. */
  reflected: string[];
}

type WriteKey = [client: string, seq: number];

export const writeId = ({ client, seq }: StoredWrite): string => `${client} ${seq}`;

const resultOf = <T>(request: IDBRequest<T>) =>
  new Promise<T>((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

export class Storage {
  #db: IDBDatabase;
  #onError: (error: Error) => void;
  #releaseLocks!: () => void;
  /** A lock is held until this promise resolves. */
  #locksReleased = new Promise<void>((resolve) => {
    this.#releaseLocks = resolve;
  });
  /** For each client whose writes this tab sends, the number of the last write claimed. Its own has Infinity. */
  #claimed = new Map<string, number>();
  /** What the last scan for orphans saw: the keys of all writes, and the clients whose locks were free. */
  #lastScan?: Set<string>;

  static async open(name: string, client: string, onError: (error: Error) => void): Promise<Storage> {
    const opening = indexedDB.open(name, FORMAT);
    opening.onupgradeneeded = () => {
      opening.result.createObjectStore("cache");
      opening.result.createObjectStore("writes", { keyPath: ["client", "seq"] });
    };
    const db = await resultOf(opening);
    // Closing lets another tab upgrade to a newer format. This tab's later changes fail, and are reported.
    db.onversionchange = () => db.close();
    const storage = new Storage(db, onError);
    storage.#claimed.set(client, Infinity);
    await storage.#tryLock(client, true);
    return storage;
  }

  private constructor(db: IDBDatabase, onError: (error: Error) => void) {
    this.#db = db;
    this.#onError = onError;
  }

  /**
   * Resolves to whether a client's lock was free, and with `hold` keeps a free lock until `close`.
   * It resolves to undefined where there are no locks, as on an insecure origin.
   */
  #tryLock(client: string, hold: boolean): Promise<boolean | undefined> {
    return new Promise((resolve) => {
      if (!globalThis.navigator?.locks) return resolve(undefined);
      navigator.locks
        .request(`winnow ${client}`, { ifAvailable: true }, (lock) => {
          resolve(!!lock);
          return lock && hold ? this.#locksReleased : undefined;
        })
        .catch(() => resolve(undefined));
    });
  }

  /**
   * Returns the writes that closed tabs have left since the last call, each tab's in order.
   *
   * The first scan claims them at once. A later scan claims only what the scan before it saw too, because a
   * tab that reloads is soon back for its own writes.
   */
  async claimOrphans(): Promise<StoredWrite[]> {
    const keys = (await resultOf(this.#store("writes").getAllKeys())) as WriteKey[];
    const previousScan = this.#lastScan;
    const scan = new Set(keys.map(String));
    this.#lastScan = scan;
    const mayClaim = (seen: string) => !previousScan || previousScan.has(seen);

    const orphans: StoredWrite[] = [];
    const firstKeys = keys.filter(([client], i) => client !== keys[i - 1]?.[0]);
    for (const firstKey of firstKeys) {
      const [client] = firstKey;
      if (!this.#claimed.has(client)) {
        const free = await this.#tryLock(client, mayClaim(client));
        if (free) scan.add(client);
        // Without locks, a tab counts as closed if its first write has not been answered since the last scan.
        const abandoned = free === undefined ? mayClaim(String(firstKey)) : free && mayClaim(client);
        if (!abandoned) continue;
      }
      const lastSeq = this.#claimed.get(client) ?? 0;
      if (lastSeq === Infinity) continue;
      const unclaimed = IDBKeyRange.bound([client, lastSeq], [client, Infinity], true);
      const writes: StoredWrite[] = await resultOf(this.#store("writes").getAll(unclaimed));
      this.#claimed.set(client, writes.at(-1)?.seq ?? lastSeq);
      for (const write of writes) orphans.push(write);
    }
    return orphans;
  }

  load(): Promise<StoredCache | undefined> {
    return resultOf(this.#store("cache").get(0));
  }

  /** Stores the cache, or with undefined erases it. */
  save(cache: StoredCache | undefined): Promise<boolean> {
    return this.#update("cache", cache, 0);
  }

  add({ client, seq, write, resume }: StoredWrite): Promise<boolean> {
    return this.#update("writes", { client, seq, write, resume });
  }

  remove({ client, seq }: StoredWrite): Promise<boolean> {
    return this.#update("writes", undefined, [client, seq]);
  }

  close(): void {
    this.#db.close();
    this.#releaseLocks();
  }

  #store(name: string, mode?: IDBTransactionMode): IDBObjectStore {
    return this.#db.transaction(name, mode).objectStore(name);
  }

  /** Puts a record, or deletes the key if `record` is undefined. Resolves to whether the transaction committed. */
  async #update(name: string, record: object | undefined, key?: IDBValidKey): Promise<boolean> {
    try {
      const store = this.#store(name, "readwrite");
      if (record) store.put(record, key);
      else store.delete(key as IDBValidKey);
      const { transaction } = store;
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
        // A page that is being unloaded may be gone before the automatic commit.
        transaction.commit();
      });
      return true;
    } catch (thrown) {
      this.#onError(asError(thrown));
      return false;
    }
  }
}
