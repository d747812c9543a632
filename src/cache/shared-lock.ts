/** A readers-writer lock that serves its waiters in order, so that neither kind starves. It is not re-entrant. */
export class SharedLock {
  /** How many share the lock, or -1 while one holds it alone. */
  #holders = 0;
  #waiters: { exclusive: boolean; wake: () => void }[] | undefined;

  /** Whether somebody holds the lock alone, or is waiting to. */
  get isWanted(): boolean {
    return this.#holders < 0 || this.#waiters !== undefined;
  }

  shared<T>(work: () => Promise<T>): Promise<T> {
    return this.#run(false, work);
  }

  exclusive<T>(work: () => Promise<T>): Promise<T> {
    return this.#run(true, work);
  }

  async #run<T>(exclusive: boolean, work: () => Promise<T>): Promise<T> {
    if (this.#waiters || !this.#take(exclusive)) {
      await new Promise<void>((wake) => (this.#waiters ??= []).push({ exclusive, wake }));
    }
    try {
      return await work();
    } finally {
      this.#holders = exclusive ? 0 : this.#holders - 1;
      while (this.#waiters && this.#take(this.#waiters[0]!.exclusive)) {
        this.#waiters.shift()!.wake();
        if (this.#waiters.length === 0) this.#waiters = undefined;
      }
    }
  }

  #take(exclusive: boolean): boolean {
    if (exclusive ? this.#holders !== 0 : this.#holders < 0) return false;
    this.#holders = exclusive ? -1 : this.#holders + 1;
    return true;
  }
}
