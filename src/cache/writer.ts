/**
 * Writes, from the moment they are accepted until the server has them or they are rescued.
 *
 * They wait in memory and go out in batches, one at a time per file. A batch starts when enough has gathered, when it
 * has waited a few seconds, or when somebody flushes. A writer that gets too far ahead waits for its own file only, so
 * a dead server slows nobody else.
 */
import type { Principal } from '../cell/tokens.js';
import { AfsError, messageOf } from '../protocol/errors.js';
import { storeData, storeLength, storeStatus } from '../protocol/rxafs.js';
import type { FetchStatus, StoreStatus } from '../protocol/status.js';
import { patchOfStore, patchOfTruncation } from './chunk-patches.js';
import { DirtyData, UnstoredWrites, type Author, type Run } from './dirty-data.js';
import type { CacheParts } from './parts.js';
import type { RescueStore } from './rescue-store.js';
import type { Vnode } from './vnode.js';

const MIB = 2 ** 20;
const WRITE_BEHIND_BYTES = 2 * MIB;
const FILE_LIMIT_BYTES = 16 * MIB;
const TOTAL_LIMIT_BYTES = 64 * MIB;
/** A store holds the file's lock on the server, and starts again from nothing if it is cut off. */
const LONGEST_STORE_BYTES = 16 * MIB;
const OLDEST_WRITE_MS = 3000;

const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);

export class Writer {
  /** The memory that unstored writes hold. */
  dirtyBytes = 0;
  readonly #parts: CacheParts;
  readonly #rescues: RescueStore;
  readonly #dirty = new Set<Vnode>();

  constructor(parts: CacheParts, rescues: RescueStore) {
    this.#parts = parts;
    this.#rescues = rescues;
  }

  /** Whether `write` would take this author's bytes now. Another's must be flushed first, under their own token. */
  isOpenTo(vnode: Vnode, author: Author): boolean {
    const current = vnode.writes?.author;
    return !current || (current.principal === author.principal && current.uid === author.uid);
  }

  /** Copies `data` at once. Returns something to wait for if the writer should be held back. */
  write(vnode: Vnode, author: Author, offset: number, data: Buffer): Promise<void> | undefined {
    const writes = (vnode.writes ??= new UnstoredWrites(author));
    const { pending } = writes;
    const before = pending.heldBytes;
    pending.write(offset, data);
    this.dirtyBytes += pending.heldBytes - before;
    this.#dirty.add(vnode);
    writes.lastWriteAt = Date.now();
    if (before === 0) writes.firstWriteAt = writes.lastWriteAt;

    if (this.dirtyBytes > TOTAL_LIMIT_BYTES) return this.flush(vnode);
    if (pending.heldBytes >= FILE_LIMIT_BYTES) {
      const flushed = this.flush(vnode);
      return writes.running ?? flushed;
    }
    if (pending.heldBytes >= WRITE_BEHIND_BYTES) this.#writeBehind(vnode);
    return undefined;
  }

  /** Returns when all that was written before it has been stored or rescued. A failure shows in `vnode.storeErrors`. */
  async flush(vnode: Vnode, fsync = false): Promise<void> {
    const { writes } = vnode;
    if (!writes) return;
    if (writes.pending.heldBytes === 0) return writes.running;
    writes.wantsFsync ||= fsync;
    writes.queued ??= vnode.lock.exclusive(async () => {
      // Lets `queued` be assigned before it is cleared, and lets writes that arrived together go together.
      await Promise.resolve();
      [writes.running, writes.queued] = [writes.queued, undefined];
      await this.#storeBatch(vnode, writes);
      writes.running = undefined;
      if (writes.heldBytes > 0 || writes.queued) return;
      vnode.writes = undefined;
      this.#dirty.delete(vnode);
    });
    return writes.queued;
  }

  async flushAll(): Promise<void> {
    await Promise.all([...this.#dirty].map((vnode) => this.flush(vnode)));
  }

  /** Sends off what has waited long enough. */
  flushOld(): void {
    for (const vnode of this.#dirty) {
      if (Date.now() - vnode.writes!.firstWriteAt > OLDEST_WRITE_MS) this.#writeBehind(vnode);
    }
  }

  async truncate(vnode: Vnode, principal: Principal, length: number): Promise<void> {
    const rpc = storeLength(vnode, { mtime: seconds(Date.now()) }, length);
    await this.#change(vnode, async () => {
      const { value } = await this.#parts.runner.onVolume(vnode.home, principal, rpc);
      this.#parts.status.acceptOwn(vnode, value, 1, patchOfTruncation(length, this.#parts.chunks.chunkBytes));
    });
  }

  async setStatus(vnode: Vnode, principal: Principal, change: StoreStatus): Promise<void> {
    await this.#change(vnode, async () => {
      const { value } = await this.#parts.runner.onVolume(vnode.home, principal, storeStatus(vnode, change));
      this.#parts.status.acceptOwn(vnode, value, 0);
    });
  }

  /** Earlier writes go first: a new mode might forbid them, and they would undo a new length or time. */
  async #change(vnode: Vnode, call: () => Promise<void>): Promise<void> {
    await this.flush(vnode);
    await vnode.lock.exclusive(call).catch((error: unknown) => {
      if (!(error instanceof AfsError) || error.code === 'ETIMEDOUT' || error.code === 'EIO') {
        this.#parts.status.invalidate(vnode, 'outcome unknown');
      }
      throw error;
    });
  }

  #writeBehind(vnode: Vnode): void {
    if (!vnode.writes!.queued) this.#parts.background.tryStart(vnode, () => this.flush(vnode));
  }

  async #storeBatch(vnode: Vnode, writes: UnstoredWrites): Promise<void> {
    const { runner, status, chunks, counters, transfers } = this.#parts;
    const data = (writes.storing = writes.pending);
    writes.pending = new DirtyData();
    const runs = data.runs(LONGEST_STORE_BYTES);
    const mtime = seconds(writes.lastWriteAt);
    const wantsFsync = writes.wantsFsync;
    writes.wantsFsync = false;

    let latest: FetchStatus | undefined;
    let done = 0;
    try {
      for (const run of runs) {
        const change = { mtime, fsync: wantsFsync && run === runs.at(-1) };
        const rpc = storeData(vnode, change, run.offset, run.data);
        latest = (await runner.onVolume(vnode.home, writes.author.principal, rpc)).value;
        counters.bytesStored += run.length;
        done++;
      }
      if (latest) {
        const store = { data, runs, oldLength: vnode.status!.length, newLength: latest.length };
        status.acceptOwn(vnode, latest, runs.length, patchOfStore(store, chunks.chunkBytes));
        transfers.emit('transfer', 'store', vnode);
      }
    } catch (error) {
      await this.#fail(vnode, writes, runs.slice(done), latest ?? vnode.status!, error);
    } finally {
      this.#release(data);
    }
  }

  /** Later writes are rescued along with the refused ones, rather than stored beyond a gap. */
  async #fail(vnode: Vnode, writes: UnstoredWrites, refused: Run[], status: FetchStatus, cause: unknown) {
    const error = new AfsError(cause instanceof AfsError ? cause.code : 'EIO', messageOf(cause));
    const later = writes.pending;
    writes.pending = new DirtyData();
    writes.storing = new DirtyData();
    (vnode.storeErrors ??= new Map()).set(writes.author.principal, error);
    this.#parts.counters.storesFailed++;
    this.#parts.status.discard(vnode, 'store failed');
    const runs = [...refused, ...later.runs(LONGEST_STORE_BYTES)];
    await this.#rescues.keep({ vnode, author: writes.author, dataVersion: status.dataVersion, error, runs });
    this.#release(later);
  }

  #release(data: DirtyData): void {
    this.dirtyBytes -= data.heldBytes;
    data.release();
  }
}
