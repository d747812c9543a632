const SMALLEST = 4096;
const KEPT_BYTES = 48 * 2 ** 20;

/** Reuses large buffers, which the collector would free too late to keep memory bounded. Contents are not cleared. */
class BufferPool {
  readonly #free = new Map<number, ArrayBufferLike[]>();
  /** How many have yet to give each buffer back. */
  readonly #users = new WeakMap<ArrayBufferLike, number>();
  #freeBytes = 0;
  #isInUse = false;

  take(length: number): Buffer {
    const capacity = Math.max(SMALLEST, 2 ** Math.ceil(Math.log2(length)));
    const reused = this.#free.get(capacity)?.pop();
    if (reused) this.#freeBytes -= capacity;
    this.#isInUse = true;
    const buffer = reused ?? Buffer.allocUnsafeSlow(capacity).buffer;
    this.#users.set(buffer, 1);
    return Buffer.from(buffer, 0, length);
  }

  /** These bytes, until they are given back. Half or more of a buffer of ours is shared, and must not change. */
  keep(data: Buffer): Buffer {
    const users = this.#users.get(data.buffer);
    if (users && 2 * data.length >= data.buffer.byteLength) {
      this.#users.set(data.buffer, users + 1);
      return data;
    }
    const copy = this.take(data.length);
    copy.set(data);
    return copy;
  }

  /** Takes back what `take` or `keep` gave. The giver may not refer to it any more. */
  give({ buffer }: Buffer): void {
    const users = this.#users.get(buffer)! - 1;
    this.#users.set(buffer, users);
    if (users > 0 || this.#freeBytes + buffer.byteLength > KEPT_BYTES) return;
    const sameSize = this.#free.get(buffer.byteLength);
    if (sameSize) sameSize.push(buffer);
    else this.#free.set(buffer.byteLength, [buffer]);
    this.#freeBytes += buffer.byteLength;
  }

  /** Lends a buffer for as long as `work` takes. */
  async lend<T>(length: number, work: (buffer: Buffer) => Promise<T>): Promise<T> {
    const buffer = this.take(length);
    try {
      return await work(buffer);
    } finally {
      this.give(buffer);
    }
  }

  /** Lets go of everything if nothing has been taken since the last time. */
  trim(): void {
    if (!this.#isInUse) {
      this.#free.clear();
      this.#freeBytes = 0;
    }
    this.#isInUse = false;
  }
}

export const buffers = new BufferPool();
