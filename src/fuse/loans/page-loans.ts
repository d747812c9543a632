/** The contents of files, in the kernel's pages. */
import type { Rechecks } from '../../cache/reading/rechecks.js';
import { isMereDoubt, type Reason } from '../../cache/reasons.js';
import { NoticeKind } from '../../native/fuse.js';
import type { Inode, InodeRecord } from './inode.js';
import type { Inodes } from './inodes.js';
import { after } from './loan.js';
import type { Notifier } from './notifier.js';

const RECHECK_MS = 1000;

export class PageLoans {
  readonly #inodes: Inodes;
  readonly #notifier: Notifier;
  readonly #rechecks: Rechecks;
  #isRecheckQueued = false;

  constructor(inodes: Inodes, notifier: Notifier, rechecks: Rechecks) {
    this.#inodes = inodes;
    this.#notifier = notifier;
    this.#rechecks = rechecks;
    setInterval(() => this.#recheck(), RECHECK_MS).unref();
  }

  /** The pages of the last serving process's open files stay until their server shows other contents. */
  takeOver(): void {
    for (const inode of this.#inodes.open()) {
      if (inode.isDirectory) continue;
      this.lend(inode);
      if (!this.areCurrent(inode)) void this.recall(inode);
    }
    this.#recheckSoon();
  }

  /** The kernel is about to have bytes of the file in its pages, by a read or a write. */
  lend(inode: InodeRecord): void {
    inode.pageLoan = after(inode.pageLoan, 'lend');
  }

  /** Whether the kernel's pages are all of the file's present generation. */
  areCurrent({ pagesGeneration, node }: Inode): boolean {
    return pagesGeneration === node.vnode?.generation;
  }

  /** The kernel has no pages left that are older than this generation. */
  noteSince(inode: InodeRecord, generation: number): void {
    if (generation > inode.pagesGeneration) this.#inodes.setPagesGeneration(inode, generation);
  }

  /** Returns when the kernel has dropped the pages. It first writes out those that were changed through a mapping. */
  recall(inode: InodeRecord): Promise<void> {
    const generation = inode.node.vnode?.generation ?? 0;
    inode.pageLoan = after(inode.pageLoan, 'recall');
    return (inode.pagesReturned = this.#notifier.sendUrgently(inode.id, [[inode.id, NoticeKind.DropPages]]).then(() => {
      inode.pageLoan = after(inode.pageLoan, 'return');
      this.noteSince(inode, generation);
    }));
  }

  noteInvalidated(inode: Inode, reason: Reason): void {
    // The break has usually come first, and this is only the look-up, `stat` or read that follows it.
    const isRepeat = reason === 'contents changed' && inode.pageLoan !== 'lent';
    // The pages of a file that is not open are judged at its next `open`.
    const isRead = inode.openCount > 0 && !inode.isDirectory;
    if (!isRead || reason === 'relinked' || isRepeat) return;
    // With no server to fetch them from again, dropping the pages of a running program would kill it.
    if (isMereDoubt(reason)) this.#recheckSoon();
    else void this.recall(inode);
  }

  /** Once for all the callbacks that end together. */
  #recheckSoon(): void {
    if (!this.#isRecheckQueued) setImmediate(() => this.#recheck());
    this.#isRecheckQueued = true;
  }

  #recheck(): void {
    this.#isRecheckQueued = false;
    const lent = [...this.#inodes.open()].filter(({ pageLoan }) => pageLoan === 'lent');
    this.#rechecks.sweep(lent.flatMap(({ node }) => node.vnode ?? []));
  }
}
