const SMALLEST = 4096;
const KEPT_BYTES = 48 * 2 ** 20;

/** Reuses large buffers, which the collector would free too late to keep memory bounded. Contents are not cleared. */
class BufferPool {
  readonly #free = new Map<number, ArrayBufferLike[]>();
  #freeBytes = 0;
  #isInUse = false;

  take(length: number): Buffer {
    const capacity = Math.max(SMALLEST, 2 ** Math.ceil(Math.log2(length)));
    const reused = this.#free.get(capacity)?.pop();
    if (reused) this.#freeBytes -= capacity;
    this.#isInUse = true;
    return Buffer.from(reused ?? Buffer.allocUnsafeSlow(capacity).buffer, 0, length);
  }

  /** Takes back what `take` gave. Nothing may refer to it any more. */
  give({ buffer }: Buffer): void {
    if (this.#freeBytes + buffer.byteLength > KEPT_BYTES) return;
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
