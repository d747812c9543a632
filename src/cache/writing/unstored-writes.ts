import type { Principal } from '../../cell/tokens.js';
import type { StoreStatus } from '../../protocol/status.js';
import type { HeldWrites } from '../failures/held-writes.js';
import { DirtyData, type BlockMemory } from './dirty-data.js';

/** A local user, in one of their logins. */
export interface User {
  readonly principal: Principal;
  readonly uid: number;
}

/** One opening of a file, on whose behalf bytes are stored, and kept if that fails. */
export interface Author extends User {
  /** The number by which the kernel knows it, which outlives this process. */
  readonly id?: number;
  /** It made the file, so the right to insert is all that it needs. */
  readonly isCreator: boolean;
  /** The name by which the author knows the file, from the root of the mount. */
  path(): string;
}

export function isSameUser(one: Author, other: Author): boolean {
  return one.principal === other.principal && one.uid === other.uid;
}

/** A change of status that goes with a store. See `riders.ts`. */
export type Rider = Pick<StoreStatus, 'mode' | 'owner' | 'group'>;

/** The later one counts where both have a say. */
export function joinRiders(earlier: Rider | undefined, later: Rider | undefined): Rider | undefined {
  return earlier && later ? { ...earlier, ...later } : (earlier ?? later);
}

/** A batch in the lasting state. See `lasting-writes.ts`. */
export interface BatchRecord {
  takeBlock(offset: number, start: number): BlockMemory;
  /** Records all of the batch but its bytes. */
  update(batch: Batch): void;
  drop(): void;
}

/** Writes that go to the server together. */
export class Batch extends DirtyData {
  /** Whether every one of them was an append, and whether any was. */
  isAppended = true;
  hasAppend = false;
  /** Whether any of them succeeds for its caller before the server has answered. */
  isAcknowledged = false;
  /** The time that a store gives the file, in seconds since 1970: that of the last write, unless one was set since. */
  mtime = 0;
  rider: Rider | undefined;
  /** How many of the bytes the server has, counted from the first. */
  storedBytes = 0;
  /** Other users whose bytes may be among them. See `coauthors.ts`. */
  readonly coauthors = new Set<Author>();
  record: BatchRecord | undefined;

  override release(): void {
    // First, so that a kill cannot leave a batch that lacks some of its blocks.
    this.record?.drop();
    this.record = undefined;
    super.release();
  }

  protected override takeMemory(offset: number, start: number): BlockMemory {
    return this.record?.takeBlock(offset, start) ?? super.takeMemory(offset, start);
  }
}

/** One user's writes to one file that the server has not yet confirmed: `held`, then `storing`, then `pending`. */
export class UnstoredWrites {
  /** Takes new writes. */
  pending = new Batch();
  /** On its way to the server, or to `held`. */
  storing = new Batch();
  /** Refused for a passing reason, and on disk. */
  held: HeldWrites | undefined;
  /** When the first pending write was made, in milliseconds since 1970. */
  firstWriteAt = 0;
  /** The `mtime` of the last batch. */
  mtime = 0;
  /** What has been asked of the store that will take `pending`. */
  wantsFsync = false;
  isAwaited = false;
  /** A `close` will not wait for this many of its last bytes, which therefore get a store of their own. */
  tailBytes = 0;
  /** The store of `storing`, and the store that will take `pending`. Neither rejects. */
  running: Promise<void> | undefined;
  queued: Promise<void> | undefined;
  #closers: { bytes: number; wake: () => void }[] = [];

  /** `memory` counts the bytes that the batches of all files take. */
  constructor(
    readonly author: Author,
    private readonly memory: { bytes: number },
    private readonly recordBatch: (() => BatchRecord) | undefined,
  ) {}

  get end(): number {
    return Math.max(this.pending.end, this.storing.end, this.held?.end ?? 0);
  }

  /** What the file's status is to become. */
  get rider(): Rider | undefined {
    return joinRiders(joinRiders(this.held?.rider, this.storing.rider), this.pending.rider);
  }

  write(offset: number, data: Buffer): void {
    const before = this.pending.memoryBytes;
    this.pending.record ??= this.recordBatch?.();
    this.pending.write(offset, data);
    this.memory.bytes += this.pending.memoryBytes - before;
    const now = Date.now();
    this.mtime = this.pending.mtime = Math.floor(now / 1000);
    if (before === 0) this.firstWriteAt = now;
  }

  /** Makes the last serving process's writes the pending ones, of which there must be none. */
  copy(batch: Batch): void {
    const { pending } = this;
    const { isAppended, hasAppend, isAcknowledged, rider } = batch;
    // It may have died after adding appends to the held ones on disk, and before dropping their record.
    const start = isAppended && this.held?.isAppended ? this.held.end : 0;
    if (batch.end <= start) return;
    // With no run allowed to grow, each has one buffer.
    for (const { offset, data } of batch.runs(0)) {
      const skipped = Math.max(0, start - offset);
      if (skipped < data[0]!.length) this.write(offset + skipped, data[0]!.subarray(skipped));
    }
    Object.assign(pending, { isAppended, hasAppend, isAcknowledged });
    for (const coauthor of batch.coauthors) pending.coauthors.add(coauthor);
    this.addRider(rider ?? {}, batch.mtime);
  }

  /** There must be pending writes. */
  addRider(rider: Rider, mtime = this.mtime): void {
    this.mtime = this.pending.mtime = mtime;
    if (Object.keys(rider).length > 0) this.pending.rider = joinRiders(this.pending.rider, rider);
    this.pending.record?.update(this.pending);
  }

  /** The server has the next bytes of `storing`. */
  noteStored(bytes: number): void {
    this.storing.storedBytes += bytes;
    this.#wakeClosers();
  }

  /** Returns when the stores that are asked for have left no more than this to store. After a failure it may never. */
  whenDownTo(bytes: number): Promise<void> {
    return new Promise((wake) => {
      this.#closers.push({ bytes, wake });
      this.#wakeClosers();
    });
  }

  overlay(offset: number, target: Buffer): void {
    this.held?.overlay(offset, target);
    this.storing.overlay(offset, target);
    this.pending.overlay(offset, target);
  }

  /** The batch must be given to `release` in the end. */
  takePending(): Batch {
    const batch = this.pending;
    this.pending = new Batch();
    return batch;
  }

  release(batch: Batch): void {
    this.memory.bytes -= batch.memoryBytes;
    batch.release();
    batch.rider = undefined;
    batch.storedBytes = 0;
  }

  #wakeClosers(): void {
    if (this.#closers.length === 0) return;
    const left = this.pending.countBytes() + this.storing.countBytes() - this.storing.storedBytes;
    for (const { bytes, wake } of this.#closers) if (left <= bytes) wake();
    this.#closers = this.#closers.filter(({ bytes }) => left > bytes);
  }
}
