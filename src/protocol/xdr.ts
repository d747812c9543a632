import { malformed } from './errors.js';

const WORD = 2 ** 32;

function padded(length: number): number {
  return length + (-length & 3);
}

/** Builds an XDR message. Strings are latin1: one character a byte. */
export class XdrWriter {
  #bytes = Buffer.allocUnsafe(128);
  #length = 0;

  /** Takes a signed or an unsigned 32-bit value. */
  u32(value: number): this {
    const at = this.#reserve(4);
    this.#bytes.writeUInt32BE(value >>> 0, at);
    return this;
  }

  u64(value: number): this {
    return this.u32(Math.floor(value / WORD)).u32(value % WORD);
  }

  words(values: Iterable<number>): this {
    for (const value of values) this.u32(value);
    return this;
  }

  /** Bytes whose length both sides know. */
  fixed(bytes: Buffer): this {
    const at = this.#reserve(padded(bytes.length));
    this.#bytes.fill(0, at + bytes.copy(this.#bytes, at), this.#length);
    return this;
  }

  opaque(bytes: Buffer): this {
    return this.u32(bytes.length).fixed(bytes);
  }

  string(text: string): this {
    return this.opaque(Buffer.from(text, 'latin1'));
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  #reserve(count: number): number {
    const at = this.#length;
    this.#length += count;
    if (this.#length > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(this.#length * 2);
      this.#bytes.copy(larger, 0, 0, at);
      this.#bytes = larger;
    }
    return at;
  }
}

/** Reads an XDR message. Every length is checked against the bytes that are really there, and a bad one throws EIO. */
export class XdrReader {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  u32(): number {
    return this.#bytes.readUInt32BE(this.#take(4));
  }

  i32(): number {
    return this.u32() | 0;
  }

  u64(): number {
    return joinWords(this.u32(), this.u32());
  }

  words(count: number): number[] {
    const at = this.#take(count * 4);
    return Array.from({ length: count }, (_, index) => this.#bytes.readUInt32BE(at + index * 4));
  }

  skipWords(count: number): this {
    this.#take(count * 4);
    return this;
  }

  /** A counted array of at most `limit` items. */
  array<T>(limit: number, readItem: (reader: this) => T): T[] {
    const items: T[] = [];
    for (let left = this.#count(limit); left > 0; left--) items.push(readItem(this));
    return items;
  }

  /** A view of the message, not a copy. */
  fixed(length: number): Buffer {
    const at = this.#take(padded(length));
    return this.#bytes.subarray(at, at + length);
  }

  opaque(limit: number): Buffer {
    return this.fixed(this.#count(limit));
  }

  string(limit: number): string {
    return this.opaque(limit).toString('latin1');
  }

  #count(limit: number): number {
    const count = this.u32();
    if (count > limit) throw malformed(`message: a count of ${count} where ${limit} is the most`);
    return count;
  }

  #take(length: number): number {
    const at = this.#at;
    if (length > this.#bytes.length - at) throw malformed('message: it ends too soon');
    this.#at += length;
    return at;
  }
}

/** Sizes and offsets are numbers, which are exact up to 8 PiB. */
export function joinWords(high: number, low: number): number {
  const value = high * WORD + low;
  if (value > Number.MAX_SAFE_INTEGER) throw malformed('message: a size above 8 PiB');
  return value;
}

/** A fixed array of characters, which XDR sends a word to each. The text ends at the first NUL. */
export function readChars(reader: XdrReader, count: number): string {
  const words = reader.fixed(count * 4);
  const bytes = Buffer.allocUnsafe(count);
  let length = 0;
  while (length < count && (bytes[length] = words[length * 4 + 3]!) !== 0) length++;
  return bytes.toString('latin1', 0, length);
}

export function writeChars(writer: XdrWriter, text: string, count: number): XdrWriter {
  if (text.length >= count) throw new RangeError(`'${text}' is longer than ${count - 1} bytes`);
  return writer.words(Buffer.from(text.padEnd(count, '\0'), 'latin1'));
}
