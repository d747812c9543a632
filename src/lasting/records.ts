/**
 * Records in slabs. Making, changing and dropping one takes no system call, since most requests do so.
 *
 *   record  u8 kind (0 in a free place), u8 how many numbers, 2 bytes unused, u32 length of the body, f64 id,
 *           the numbers as f64, the body
 */
import type { Slab, Slabs } from './slabs.js';

const HEADER_BYTES = 16;
const SMALL_BYTES = 256;
const SMALL_STEP = 32;
/** A larger place has this much beyond a power of two, so that a body of that size fits. */
const ROOM_FOR_NUMBERS = 64;
/** Smaller places have no whole page to give back. */
const DISCARDED_BYTES = 16384;

/** Text, or the length of bytes that the owner will fill in. */
export type Body = string | number;

function placeBytesFor(length: number): number {
  if (length <= SMALL_BYTES) return Math.ceil(length / SMALL_STEP) * SMALL_STEP;
  return 2 ** (32 - Math.clz32(length - ROOM_FOR_NUMBERS - 1)) + ROOM_FOR_NUMBERS;
}

/** The free places of one size. The last to be freed is the first to be used, since it is still in the CPU's cache. */
class FreePlaces {
  readonly slabs: Slab[] = [];
  readonly offsets: number[] = [];
  /** So many, from the first, have not been used since the last trim; and so many take no memory. */
  unused = 0;
  discarded = 0;

  add(slab: Slab, at: number): void {
    this.slabs.push(slab);
    this.offsets.push(at);
  }
}

/** One record. It must not be used after `drop`. */
export class Slot {
  constructor(
    private readonly records: Records,
    public slab: Slab,
    public at: number,
  ) {}

  /** Never the same for two records, and higher for the one that was made later. */
  get id(): number {
    // This changes no value. It lets V8 keep the number in a field or a map without an object of its own.
    return Math.trunc(this.slab.numbers[this.at / 8 + 1]!);
  }

  get kind(): number {
    return this.slab.bytes[this.at]!;
  }

  get numbers(): number[] {
    const first = (this.at + HEADER_BYTES) / 8;
    return [...this.slab.numbers.subarray(first, first + this.slab.bytes[this.at + 1]!)];
  }

  /** A view of the body. */
  get bytes(): Buffer {
    const { slab, at } = this;
    const start = at + HEADER_BYTES + 8 * slab.bytes[at + 1]!;
    return slab.bytes.subarray(start, start + slab.words[at / 4 + 1]!);
  }

  get text(): string {
    return this.bytes.toString();
  }

  get(index: number): number {
    return this.slab.numbers[(this.at + HEADER_BYTES) / 8 + index]!;
  }

  set(index: number, value: number): void {
    this.slab.numbers[(this.at + HEADER_BYTES) / 8 + index] = value;
  }

  /** Changes all of it but its id. A kill leaves either the old record or the new. */
  replace(numbers: readonly number[], body: Body = ''): void {
    const fresh = this.records.put(this.kind, numbers, body, this.id);
    this.drop();
    this.slab = fresh.slab;
    this.at = fresh.at;
  }

  drop(): void {
    this.records.free(this.slab, this.at);
  }
}

export class Records {
  readonly #slabs: Slabs;
  readonly #free = new Map<number, FreePlaces>();
  /** By kind, oldest first. */
  readonly #inherited = new Map<number, Slot[]>();

  constructor(slabs: Slabs) {
    this.#slabs = slabs;
    const found = new Map<number, Slot>();
    for (const slab of slabs.all) {
      for (const at of slab.places()) {
        const slot = slab.bytes[at] === 0 ? undefined : new Slot(this, slab, at);
        // Two have one id if the last process was killed within `replace`.
        if (slot && !found.has(slot.id)) found.set(slot.id, slot);
        else this.free(slab, at);
      }
    }
    for (const id of Float64Array.from(found.keys()).sort()) {
      const slot = found.get(id)!;
      const ofKind = this.#inherited.get(slot.kind);
      if (ofKind) ofKind.push(slot);
      else this.#inherited.set(slot.kind, [slot]);
    }
  }

  /** The records of a kind that the last process left, oldest first. Only the first call gets them. */
  takeInherited(kind: number): Slot[] {
    const slots = this.#inherited.get(kind) ?? [];
    this.#inherited.delete(kind);
    return slots;
  }

  put(kind: number, numbers: readonly number[], body: Body, id = this.#slabs.nextId()): Slot {
    const length = typeof body === 'number' ? body : lengthInUtf8(body);
    const bodyAt = HEADER_BYTES + 8 * numbers.length;
    const slot = this.#takePlace(placeBytesFor(bodyAt + length));
    const { slab, at } = slot;
    slab.bytes[at + 1] = numbers.length;
    slab.words[at / 4 + 1] = length;
    slab.numbers[at / 8 + 1] = id;
    const first = (at + HEADER_BYTES) / 8;
    for (let index = 0; index < numbers.length; index++) slab.numbers[first + index] = numbers[index]!;
    if (typeof body === 'string') writeText(slab.bytes, at + bodyAt, body, length);
    slab.bytes[at] = kind;
    return slot;
  }

  free(slab: Slab, at: number): void {
    slab.bytes[at] = 0;
    this.#freePlacesOf(slab.placeBytes).add(slab, at);
  }

  /** Gives back the memory of large places that have been free since the last time. */
  trim(): void {
    for (const [placeBytes, free] of this.#free) {
      if (placeBytes < DISCARDED_BYTES) continue;
      for (; free.discarded < free.unused; free.discarded++) {
        this.#slabs.discard(free.slabs[free.discarded]!, free.offsets[free.discarded]!);
      }
      free.unused = free.slabs.length;
    }
  }

  #takePlace(placeBytes: number): Slot {
    const free = this.#freePlacesOf(placeBytes);
    if (free.slabs.length === 0) {
      const slab = this.#slabs.add(placeBytes);
      for (const at of [...slab.places()].reverse()) free.add(slab, at);
    }
    const slot = new Slot(this, free.slabs.pop()!, free.offsets.pop()!);
    free.unused = Math.min(free.unused, free.slabs.length);
    free.discarded = Math.min(free.discarded, free.unused);
    return slot;
  }

  #freePlacesOf(placeBytes: number): FreePlaces {
    let free = this.#free.get(placeBytes);
    if (!free) this.#free.set(placeBytes, (free = new FreePlaces()));
    return free;
  }
}

/** A call into Node takes longer than a loop over a short name. */
function lengthInUtf8(text: string): number {
  if (text.length > SMALL_STEP) return Buffer.byteLength(text);
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 127) return Buffer.byteLength(text);
  return text.length;
}

/** `length` is what `lengthInUtf8` gives, and the loop has the same reason. */
function writeText(bytes: Buffer, at: number, text: string, length: number): void {
  if (length !== text.length || length > SMALL_STEP) return void bytes.write(text, at, length);
  for (let index = 0; index < length; index++) bytes[at + index] = text.charCodeAt(index);
}
