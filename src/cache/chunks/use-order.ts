/** A place in a `UseOrder`. Both links are undefined while it is in none. */
export interface Linked {
  older: Linked | undefined;
  newer: Linked | undefined;
}

/**
 * Items in the order of their last use. The links are in the items, which is a fifth of the memory that `lru-cache` takes
 * for each, and a large pin makes them very many.
 */
export class UseOrder<T extends Linked> {
  size = 0;
  /** The list is a ring, which this closes: it is newer than the newest item, and older than the oldest. */
  readonly #ends: Linked = { older: undefined, newer: undefined };

  constructor() {
    this.#ends.older = this.#ends.newer = this.#ends;
  }

  get oldest(): T | undefined {
    return this.size > 0 ? (this.#ends.newer as T) : undefined;
  }

  has(item: T): boolean {
    return item.older !== undefined;
  }

  /** Makes it the newest, whether or not it was there. */
  use(item: T): void {
    this.delete(item);
    const ends = this.#ends;
    item.older = ends.older;
    item.newer = ends;
    ends.older = ends.older!.newer = item;
    this.size++;
  }

  delete(item: T): boolean {
    const { older, newer } = item;
    if (!older || !newer) return false;
    older.newer = newer;
    newer.older = older;
    item.older = item.newer = undefined;
    this.size--;
    return true;
  }

  /** The order must not change meanwhile. */
  *towards(end: 'older' | 'newer'): Generator<T> {
    for (let item = this.#ends[end]!; item !== this.#ends; item = item[end]!) yield item as T;
  }
}
