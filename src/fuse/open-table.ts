import { AfsError } from '../protocol/errors.js';
import type { Handle } from '../vfs/open-files.js';
import type { Inode } from './inodes.js';

export interface OpenFile {
  readonly handle: Handle;
  readonly inode: Inode;
  /** The generation at which our reply to `open` had the kernel drop the file's pages. */
  droppedAt: number;
  /** A signal ended a wait for the server. */
  wasInterrupted: boolean;
}

/** The kernel's open files, by the number that it knows them by. */
export class OpenTable {
  readonly #files = new Map<number, OpenFile>();
  #lastId = 0;

  add(handle: Handle, inode: Inode): number {
    inode.openCount++;
    this.#files.set(++this.#lastId, { handle, inode, droppedAt: handle.vnode.generation, wasInterrupted: false });
    return this.#lastId;
  }

  all(): Iterable<OpenFile> {
    return this.#files.values();
  }

  get(id: number): OpenFile {
    const file = this.#files.get(id);
    if (!file) throw new AfsError('EBADF', `the kernel asked about an unknown handle, ${id}`);
    // Only a request on the handle proves that the kernel has acted on our reply to `open`.
    file.inode.pagesGeneration = Math.max(file.inode.pagesGeneration, file.droppedAt);
    return file;
  }

  remove(id: number): void {
    const file = this.#files.get(id);
    if (file) file.inode.openCount--;
    this.#files.delete(id);
  }
}
