import { RxError } from './errors.js';

const EMPTY = Buffer.alloc(0);

/** Gathers a message into one buffer, which grows only with the bytes that have really come. */
export class Collector {
  readonly #limit: number;
  readonly #overflowCode: number;
  #bytes = EMPTY;
  #length = 0;

  constructor(limit: number, overflowCode: number) {
    this.#limit = limit;
    this.#overflowCode = overflowCode;
  }

  get message(): Buffer {
    return this.#length === this.#bytes.length ? this.#bytes : this.#bytes.subarray(0, this.#length);
  }

  /** Throws an RxError once the limit is passed. */
  append(bytes: Buffer, start: number, end: number): void {
    const needed = this.#length + end - start;
    if (needed > this.#limit) throw new RxError(this.#overflowCode);
    if (needed > this.#bytes.length) {
      const grown = Buffer.allocUnsafe(Math.min(this.#limit, Math.max(needed, 4 * this.#length)));
      this.#bytes.copy(grown, 0, 0, this.#length);
      this.#bytes = grown;
    }
    this.#length += bytes.copy(this.#bytes, this.#length, start, end);
  }
}
