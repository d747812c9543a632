import { setImmediate as nextTurn } from 'node:timers/promises';
import { buffers } from '../buffer-pool.js';
import type { CacheCounters } from '../counters.js';
import { CachedFile, type Chunk } from './cached-file.js';
import type { ChunkStore, DurableIndex, IndexRecord, Stored } from './chunk-store.js';
import { UseOrder } from './use-order.js';

/** One version of one file's contents. */
export interface Version {
  readonly key: string;
  readonly stamp: string;
}

/** How a store of ours changed a file's chunks. */
export interface ChunkPatch {
  /** The chunks that no longer hold what they held, given those that are cached. */
  touched(cached: Iterable<number>): Iterable<number>;
  /**
   * Makes a touched chunk's new bytes in `scratch`, and returns how many they are; 0 leaves the chunk uncached.
   * `readOld` puts the old bytes there and returns how many they were, or 0 if it would take a wait for the disk.
   */
  rebuild(index: number, scratch: Buffer, readOld: () => number): number;
}

export interface ChunkLimits {
  chunkBytes: number;
  /** In KiB. */
  blocks: number;
  chunks: number;
}

/** Whoever has pinned some of the chunks. */
export interface ChunkPins {
  /** Whether the chunk that starts at this offset of the file must stay. */
  keeps(key: string, offset: number): boolean;
  /** A chunk of the file was found damaged, and has gone. */
  noteDamage(key: string): void;
  /** Puts on the disk which chunks those are. */
  checkpoint(): void;
}

const FULL_DISK_PAUSE_MS = 5000;

/** Which chunks of which versions are held, within the cache's size. A chunk may be short: it is then a true beginning. */
export class ChunkCache {
  readonly chunkBytes: number;
  readonly chunkLimit: number;
  counters: CacheCounters;
  pins: ChunkPins | undefined;
  readonly #store: ChunkStore;
  readonly #files = new Map<string, CachedFile>();
  readonly #recent = new UseOrder<Chunk>();
  /** Pinned chunks move here from `#recent` when their turn for eviction comes. */
  readonly #spared = new Set<Chunk>();
  #index: DurableIndex | undefined;
  #blocks: number;
  #usedBytes = 0;
  #fullUntil = 0;

  constructor(store: ChunkStore, limits: ChunkLimits, counters: CacheCounters) {
    this.#store = store;
    this.counters = counters;
    this.chunkBytes = limits.chunkBytes;
    this.chunkLimit = limits.chunks;
    this.#blocks = limits.blocks;
  }

  /** The size, in KiB. Lowering it evicts. */
  get blocks(): number {
    return this.#blocks;
  }

  set blocks(blocks: number) {
    this.#blocks = blocks;
    this.#makeRoom(0, 0);
  }

  get usedBlocks(): number {
    return Math.ceil(this.#usedBytes / 1024);
  }

  /** How many bytes may be fetched ahead of their use, without pushing each other out. */
  get spareBytes(): number {
    return Date.now() < this.#fullUntil ? 0 : Math.min(this.#blocks * 1024, this.chunkLimit * this.chunkBytes) / 4;
  }

  get chunkCount(): number {
    return this.#recent.size + this.#spared.size;
  }

  chunks(): Iterable<Stored> {
    return this.#oldestFirst();
  }

  /** How much of the cache's size a whole file of this length takes, in bytes. */
  costOfFile(length: number): number {
    const rest = length % this.chunkBytes;
    const whole = ((length - rest) / this.chunkBytes) * this.#store.costOf(this.chunkBytes);
    return whole + (rest > 0 ? this.#store.costOf(rest) : 0);
  }

  /** A file's chunks, of whichever version is held. */
  chunksOf(key: string): Stored[] {
    return [...(this.#files.get(key)?.chunks() ?? [])];
  }

  /** The part of `resume` that changes nothing on disk. */
  load(index: DurableIndex): void {
    for (const record of index.load()) this.#replay(record);
  }

  /** Takes up where the last run left off, and records every change from now on. */
  resume(index: DurableIndex, blocks = this.#blocks): void {
    this.#blocks = blocks;
    this.load(index);
    this.#index = index;
    index.start({ size: () => this.chunkCount, records: () => this.#records() });
    this.#makeRoom(0, 0);
  }

  /**
   * Drops the chunks that have these ids, or a pin would count on them, and the pinned ones among the newest bytes
   * whose end cannot be read. Other damage is found when a chunk is read.
   */
  async checkPinned(missing: ReadonlySet<number>, newestBytes: number): Promise<void> {
    if (missing.size > 0) {
      for (const chunk of [...this.#oldestFirst()]) if (missing.has(chunk.id)) this.#dropDamaged(chunk);
    }
    const suspects: Chunk[] = [];
    let bytes = 0;
    for (const chunk of this.#recent.towards('older')) {
      if ((bytes += this.#store.costOf(chunk.length)) > newestBytes) break;
      if (this.#isPinned(chunk)) suspects.push(chunk);
    }
    const last = Buffer.alloc(1);
    for (const chunk of suspects) {
      await nextTurn();
      if (!(await this.#store.read(chunk, chunk.length - 1, last))) this.#dropDamaged(chunk);
    }
  }

  /** How many bytes of a chunk are held. */
  lengthOf(version: Version, index: number): number {
    return this.#fileAt(version)?.get(index)?.length ?? 0;
  }

  bytesOf(version: Version): number {
    return this.#fileAt(version)?.bytes ?? 0;
  }

  /**
   * Fills `target` from `offset` in a chunk, if all of those bytes are held and sound. If that takes a promise, the file
   * may have another version by the time that it settles.
   */
  read(version: Version, index: number, offset: number, target: Buffer): boolean | Promise<boolean> {
    const chunk = this.#fileAt(version)?.get(index);
    if (!chunk || chunk.length < offset + target.length) return false;
    if (this.#recent.has(chunk)) this.#recent.use(chunk);
    const outcome = this.#store.read(chunk, offset, target);
    if (typeof outcome === 'boolean') return outcome || this.#dropDamaged(chunk);
    return outcome.then((isSound) => isSound || this.#dropDamaged(chunk));
  }

  /** As `read`, for bytes that are not worth a wait for the disk. */
  readAtOnce(version: Version, index: number, offset: number, target: Buffer): boolean {
    const chunk = this.#fileAt(version)?.get(index);
    return (
      chunk !== undefined && chunk.length >= offset + target.length && this.#store.readAtOnce(chunk, offset, target)
    );
  }

  /** Keeps `data`, which starts with chunk `first`, as far as there is room. If it is pooled, it must not change. */
  put(version: Version, first: number, data: Buffer): void {
    if (!this.#fileAt(version)) this.drop(version.key);
    for (let at = 0, index = first; at < data.length; at += this.chunkBytes, index++) {
      this.#putChunk(version, index, data.subarray(at, at + this.chunkBytes));
    }
  }

  /** Carries a file's chunks over to a new stamp, after a change of our own. */
  advance(from: Version, stamp: string, patch?: ChunkPatch): void {
    const { key } = from;
    if (!this.#fileAt(from)) this.drop(key);
    const file = this.#files.get(key);
    // The old chunks leave the index before the stamp changes and the new ones come after, so it is true throughout.
    const touched = [...(patch?.touched(file?.indexes() ?? []) ?? [])].map((index) => {
      const old = file?.get(index);
      if (old) this.#detach(old);
      return { index, old };
    });
    if (this.#files.has(key)) this.#apply(['stamp', key, stamp]);

    for (const { index, old } of touched) {
      const scratch = buffers.take(this.chunkBytes);
      const readOld = (): number =>
        old && this.#store.readAtOnce(old, 0, scratch.subarray(0, old.length)) ? old.length : 0;
      const length = patch!.rebuild(index, scratch, readOld);
      if (old) this.#free(old);
      if (length > 0) this.#putChunk({ key, stamp }, index, scratch.subarray(0, length));
      buffers.give(scratch);
    }
  }

  drop(key: string, sparesPinned = false): void {
    for (const chunk of this.#files.get(key)?.chunks() ?? []) {
      if (!sparesPinned || !this.#isPinned(chunk)) this.#remove(chunk);
    }
  }

  dropAll(keyPrefix: string, sparesPinned = false): void {
    for (const key of this.#files.keys()) if (key.startsWith(keyPrefix)) this.drop(key, sparesPinned);
  }

  /** Must be called when a pin no longer keeps a file, or keeps less of it. */
  release(key: string): void {
    for (const chunk of this.#files.get(key)?.chunks() ?? []) {
      if (this.#spared.delete(chunk)) this.#recent.use(chunk);
    }
  }

  /** Gives disk space back at once, oldest chunks first. */
  shed(bytes: number): void {
    const goal = this.#usedBytes - bytes;
    while (this.#usedBytes > goal && this.#evictOne());
    this.#store.reclaimNow?.();
  }

  /** Returns when these dropped chunks, or else all that have been dropped so far, have left the disk. */
  async reclaim(dropped?: readonly Stored[]): Promise<void> {
    await this.#store.reclaim?.(dropped);
  }

  #dropDamaged(chunk: Chunk): false {
    if (!this.#recent.has(chunk) && !this.#spared.has(chunk)) return false;
    this.counters.chunksDamaged++;
    this.#remove(chunk);
    this.pins?.noteDamage(chunk.file.key);
    return false;
  }

  #fileAt({ key, stamp }: Version): CachedFile | undefined {
    const file = this.#files.get(key);
    return file?.stamp === stamp ? file : undefined;
  }

  #putChunk({ key, stamp }: Version, index: number, data: Buffer): void {
    const old = this.#files.get(key)?.get(index);
    if (old) this.#remove(old);
    const cost = this.#store.costOf(data.length);
    if (cost > this.#blocks * 1024 || !this.#makeRoom(cost, 1)) return;
    let id = this.#store.write(data);
    if (id === undefined) {
      this.shed(2 * cost);
      id = this.#store.write(data);
    }
    if (id === undefined) this.#fullUntil = Date.now() + FULL_DISK_PAUSE_MS;
    else this.#apply(['put', key, stamp, index, id, data.length]);
  }

  #makeRoom(bytes: number, chunks: number): boolean {
    while (this.#usedBytes + bytes > this.#blocks * 1024 || this.chunkCount + chunks > this.chunkLimit) {
      if (!this.#evictOne()) return false;
    }
    return true;
  }

  #evictOne(): boolean {
    let oldest;
    while ((oldest = this.#recent.oldest) && this.#isPinned(oldest)) {
      this.#recent.delete(oldest);
      this.#spared.add(oldest);
    }
    if (!oldest) return false;
    this.counters.chunksEvicted++;
    this.#remove(oldest);
    return true;
  }

  #isPinned({ file, index }: Chunk): boolean {
    return this.pins?.keeps(file.key, index * this.chunkBytes) ?? false;
  }

  #remove(chunk: Chunk): void {
    this.#detach(chunk);
    this.#free(chunk);
  }

  #detach(chunk: Chunk): void {
    this.#apply(['drop', chunk.file.key, chunk.index]);
  }

  #free(chunk: Chunk): void {
    this.#store.remove(chunk);
    this.#usedBytes -= this.#store.costOf(chunk.length);
  }

  #replay(record: IndexRecord): void {
    const dropped = record[0] === 'drop' && this.#files.get(record[1])?.get(record[2]);
    if (dropped) this.#usedBytes -= this.#store.costOf(dropped.length);
    this.#apply(record);
  }

  #apply(record: IndexRecord): void {
    this.#index?.append(record);
    let file = this.#files.get(record[1]);
    if (record[0] === 'put') {
      const [, key, stamp, index, id, length] = record;
      if (!file) this.#files.set(key, (file = new CachedFile(key, stamp)));
      const chunk = { file, index, id, length, older: undefined, newer: undefined };
      file.add(chunk);
      this.#recent.use(chunk);
      this.#usedBytes += this.#store.costOf(length);
    } else if (file && record[0] === 'stamp') {
      file.stamp = record[2];
    } else if (file && record[0] === 'drop') {
      const chunk = file.get(record[2])!;
      if (!this.#recent.delete(chunk)) this.#spared.delete(chunk);
      file.delete(record[2]);
      if (file.isEmpty) this.#files.delete(file.key);
    }
  }

  *#oldestFirst(): Generator<Chunk> {
    yield* this.#spared;
    yield* this.#recent.towards('newer');
  }

  *#records(): Generator<IndexRecord> {
    for (const { file, index, id, length } of this.#oldestFirst())
      yield ['put', file.key, file.stamp, index, id, length];
  }
}
