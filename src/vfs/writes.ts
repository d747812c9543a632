import type { Cache } from '../cache/cache.js';
import type { Vnode } from '../cache/vnode.js';
import { AfsError, hasCode } from '../protocol/errors.js';
import { OWNER_WRITE } from '../protocol/rights.js';
import type { Caller } from './caller.js';
import type { Handle } from './open-files.js';

export function requireLegalSize(size: number): void {
  if (size > Number.MAX_SAFE_INTEGER) throw new AfsError('EFBIG', 'a file can have 8 PiB at most');
}

interface WriteOptions {
  readonly mayBePage?: boolean;
  /** Other users whose bytes may be in a page, which is stored only while they all may write. */
  readonly coauthors?: readonly Handle[];
  /** A caller who may stop waiting. The bytes are not taken if it has gone by the time that they could be. */
  readonly waiter?: { hasGone(): boolean; onTaken(): void };
}

/** Writing through a handle. `cache/failures/failed-stores.ts` decides what a writer is told of a store that failed. */
export class Writes {
  readonly #cache: Cache;

  constructor(cache: Cache) {
    this.#cache = cache;
  }

  /**
   * Takes `data`, which the caller may reuse as soon as this has been called. Returns the offset at which it went:
   * `'end'` means the end of the file as the server knows it. A store that has failed since the last write fails this.
   */
  async write(handle: Handle, at: number | 'end', data: Buffer, options: WriteOptions = {}): Promise<number> {
    const { mayBePage = false, coauthors = [], waiter } = options;
    const { vnode } = handle;
    const { writer, failures } = this.#cache;
    const isAppend = at === 'end';
    let bytes = data;
    const meetsLoss = !isAppend && failures.wouldZeroGap(vnode, handle, at);
    if (meetsLoss || !writer.isOpenTo(vnode, handle) || (isAppend && this.#isEndInDoubt(vnode))) {
      bytes = Buffer.from(data);
      if (meetsLoss) await failures.noticeRewrite(vnode, handle.principal);
      do {
        if (!writer.isOpenTo(vnode, handle)) await writer.makeWay(vnode, handle);
        if (isAppend && this.#isEndInDoubt(vnode)) await this.#validateEnd(handle);
      } while (!writer.isOpenTo(vnode, handle));
    }
    const offset = isAppend ? vnode.length : at;
    requireLegalSize(offset + bytes.length);
    if (waiter?.hasGone()) throw new AfsError('EINTR', 'the writer has stopped waiting');
    const write = { offset, data: bytes, isAppend, mayBePage, coauthors };
    const refusal = failures.admitWrite(vnode, handle, write);
    if (!refusal) waiter?.onTaken();
    await (refusal ?? writer.write(vnode, handle, write));
    failures.reportToWrite(handle);
    return offset;
  }

  /** For `fsync` and `msync`. Returns once the server has the file's writes, or rejects with why it has not. */
  async flush(handle: Handle, fsync = false): Promise<void> {
    const { vnode, uid, isWritable } = handle;
    const { writer, failures } = this.#cache;
    if (!isWritable && !fsync) return;
    const earlierError = failures.lastErrorOf(vnode, uid);
    await writer.flush(vnode, fsync);
    failures.reportToFlush(vnode, handle, fsync);
    // A handle that cannot write hears only of a store that it has waited for.
    const error = isWritable ? undefined : failures.lastErrorOf(vnode, uid);
    if (error && error !== earlierError) throw error;
    if (fsync) await this.#sync(handle);
  }

  /** As `flush`, but under `fs storebehind` it returns early. Nobody is then told if the rest fails. */
  async close(handle: Handle): Promise<void> {
    const { vnode } = handle;
    const { writer, failures } = this.#cache;
    const allowance = handle.isWritable ? writer.allowanceOf(vnode) : 0;
    if (allowance === 0) return this.flush(handle);
    await writer.flushDownTo(vnode, allowance);
    failures.reportToFlush(vnode, handle, false);
  }

  /** Whether closing the handle has nothing to store or to report. */
  isIdle(handle: Handle): boolean {
    return !(handle.isWritable && (handle.vnode.writes || this.#cache.failures.hasReportFor(handle)));
  }

  /**
   * After the last use of a handle that is not idle. It never rejects. A store that goes on behind a `close` is not
   * waited for, or the file would count as open, and `unlink` would leave a `.__afs` name in the way of `rmdir`.
   */
  finish(handle: Handle): Promise<void> | undefined {
    const { writer } = this.#cache;
    const isBehind = writer.allowanceOf(handle.vnode) > 0;
    const left = writer.leave(handle.vnode, handle);
    return isBehind ? undefined : left;
  }

  /** Keeps bytes in the rescue of the handle's user, neither stored nor served. The handle's close reports `error`. */
  refuse(handle: Handle, offset: number, data: Buffer, error: AfsError): Promise<void> {
    return this.#cache.failures.refuse(handle.vnode, handle, offset, data, error);
  }

  /**
   * Others must never find the new name on a file whose contents are still on their way. If the rename `replaces` a
   * file, this rejects with the reason that a store of `moved` has failed.
   */
  async beforeRename({ principal }: Caller, moved: Vnode, replaces: boolean): Promise<void> {
    const { writer, failures } = this.#cache;
    await writer.flush(moved);
    if (!replaces) return;
    await failures.noticeRewrite(moved, principal);
    failures.requireWhole(moved);
  }

  /** Syncing takes the right to store. A caller who only reads, or has made the file read-only, cannot ask for it. */
  async #sync({ vnode, principal, isWritable }: Handle): Promise<void> {
    await this.#cache.writer.sync(vnode, principal).catch((error: unknown) => {
      if (!hasCode(error, 'EACCES') || (isWritable && vnode.status!.mode & OWNER_WRITE)) throw error;
    });
  }

  /** While writes are held the server cannot be asked, and their store finds the end for itself. */
  #isEndInDoubt(vnode: Vnode): boolean {
    return !this.#cache.status.isFresh(vnode) && !vnode.writes?.held;
  }

  async #validateEnd({ vnode, principal }: Handle): Promise<void> {
    await this.#cache.status.validate(vnode, principal).catch((error: unknown) => {
      // The store will fail likewise, and then the bytes are held or rescued.
      if (!(error instanceof AfsError)) throw error;
    });
  }
}
