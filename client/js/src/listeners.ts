/** Calls the application's code, whose failure must not pass for the client's or keep others from being called. */
export function isolated(call: () => void): void {
  try {
    call();
  } catch (thrown) {
    queueMicrotask(() => {
      throw thrown;
    });
  }
}

export class Listeners<T> {
  // Wrapped, so that a function which is added twice is removed once for each time.
  #all = new Set<{ listener: (news: T) => void }>();

  get size(): number {
    return this.#all.size;
  }

  add(listener: (news: T) => void): () => void {
    const entry = { listener };
    this.#all.add(entry);
    return () => void this.#all.delete(entry);
  }

  call(news: T): void {
    for (const entry of [...this.#all]) if (this.#all.has(entry)) isolated(() => entry.listener(news));
  }
}
