/**
 * Calls the application's code. An exception is rethrown in a microtask, so that it is reported but does
 * not interrupt the client or the other listeners.
 */
export function callIsolated(callback: () => void): void {
  try {
    callback();
  } catch (thrown) {
    queueMicrotask(() => {
      throw thrown;
    });
  }
}

export class Listeners<T> {
  // Each listener is wrapped, so that a function which is added twice has two entries.
  #entries = new Set<{ listener: (event: T) => void }>();

  get size(): number {
    return this.#entries.size;
  }

  /** Returns the function that removes the listener. */
  add(listener: (event: T) => void): () => void {
    const entry = { listener };
    this.#entries.add(entry);
    return () => {
      this.#entries.delete(entry);
    };
  }

  /** Calls each listener, except those that are added or removed during the calls. */
  emit(event: T): void {
    for (const entry of [...this.#entries]) {
      if (this.#entries.has(entry)) callIsolated(() => entry.listener(event));
    }
  }
}
