import { asError } from "./error.js";
import type { Graph } from "./graph.js";
import type { Edit } from "./write.js";

/** The version of the database. A browser refuses to open a newer one, which is then left alone. */
const FORMAT = 1;

export interface StoredWrite {
  client: string;
  seq: number;
  write: Edit;
  /** The token from when a write with conditions was made. */
  resume?: string;
}

export interface StoredCache {
  clock: number;
  token: string;
  tokens: Map<number, string>;
  past: Graph;
  watched: Graph;
  /** The ids of the unanswered writes whose effects it holds. */
  reflected: string[];
}

export const idOf = ({ client, seq }: StoredWrite): string => `${client} ${seq}`;

const resultOf = <T>(request: IDBRequest<T>) =>
  new Promise<T>((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

/**
 * One user's cache and unanswered writes, in a database that all tabs share. Each tab numbers its writes
 * under an id of its own, and holds a lock of that name for as long as it lives. The lock only saves work:
 * the server gives a write one effect however many tabs send it.
 */
export class Storage {
  #db: IDBDatabase;
  #failed: (error: Error) => void;
  #release!: () => void;
  #released = new Promise<void>((resolve) => {
    this.#release = resolve;
  });
  /** For each client whose writes this tab sends, the last one that it has taken. */
  #taken = new Map<string, number>();
  /** What the last look found: the keys of the writes, and the clients whose locks were free. */
  #waiting?: Set<string>;

  static async open(name: string, client: string, failed: (error: Error) => void): Promise<Storage> {
    const opening = indexedDB.open(name, FORMAT);
    opening.onupgradeneeded = () => {
      opening.result.createObjectStore("cache");
      opening.result.createObjectStore("writes", { keyPath: ["client", "seq"] });
    };
    const db = await resultOf(opening);
    // Making way for a newer format. What this tab stores from then on fails, and it says so.
    db.onversionchange = () => db.close();
    const storage = new Storage(db, failed);
    storage.#taken.set(client, Infinity);
    await storage.#lock(client);
    return storage;
  }

  private constructor(db: IDBDatabase, failed: (error: Error) => void) {
    this.#db = db;
    this.#failed = failed;
  }

  /** Resolves to whether a lock was free, or to undefined where there are no locks, as on an insecure origin. */
  #lock(client: string, keep = true): Promise<boolean | undefined> {
    return new Promise((resolve) => {
      if (!globalThis.navigator?.locks) return resolve(undefined);
      navigator.locks
        .request(`winnow ${client}`, { ifAvailable: true }, (lock) => {
          resolve(!!lock);
          return lock && keep && this.#released;
        })
        .catch(() => resolve(undefined));
    });
  }

  /** Returns the writes that closed tabs have left since the last call, each tab's in order. */
  async orphans(): Promise<StoredWrite[]> {
    const keys = (await resultOf(this.#store("writes").getAllKeys())) as [string, number][];
    const earlier = this.#waiting;
    this.#waiting = new Set(keys.map(String));
    const orphans: StoredWrite[] = [];
    for (const [client, seq] of keys.filter(([client], i) => client !== keys[i - 1]?.[0])) {
      const last = this.#taken.get(client);
      if (last === Infinity) continue;
      if (last === undefined) {
        // A tab that reloads is soon back for its writes, so an open one takes them only at its second look.
        const take = earlier?.has(client) ?? true;
        const free = await this.#lock(client, take);
        if (free) this.#waiting.add(client);
        // Without locks, a tab counts as closed if its first write is from before this one opened or last looked.
        if (!(free === undefined ? (earlier?.has(String([client, seq])) ?? true) : free && take)) continue;
      }
      const untaken = IDBKeyRange.bound([client, last ?? 0], [client, Infinity], true);
      const left: StoredWrite[] = await resultOf(this.#store("writes").getAll(untaken));
      this.#taken.set(client, left.at(-1)?.seq ?? last ?? 0);
      for (const write of left) orphans.push(write);
    }
    return orphans;
  }

  load(): Promise<StoredCache | undefined> {
    return resultOf(this.#store("cache").get(0));
  }

  save(cache: StoredCache | undefined): Promise<boolean> {
    return this.#change("cache", cache, 0);
  }

  add({ client, seq, write, resume }: StoredWrite): Promise<boolean> {
    return this.#change("writes", { client, seq, write, resume });
  }

  remove({ client, seq }: StoredWrite): Promise<boolean> {
    return this.#change("writes", undefined, [client, seq]);
  }

  #store(name: string, mode?: IDBTransactionMode): IDBObjectStore {
    return this.#db.transaction(name, mode).objectStore(name);
  }

  /** Puts a record, or without one deletes it, and reports whether that has been done. */
  async #change(name: string, record: object | undefined, key?: IDBValidKey): Promise<boolean> {
    try {
      const store = this.#store(name, "readwrite");
      if (record) store.put(record, key);
      else store.delete(key as IDBValidKey);
      const { transaction } = store;
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
        // A page that is being left is not there to commit later.
        transaction.commit();
      });
      return true;
    } catch (thrown) {
      this.#failed(asError(thrown));
      return false;
    }
  }

  close(): void {
    this.#db.close();
    this.#release();
  }
}
