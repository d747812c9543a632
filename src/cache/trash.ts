import { unlinkSync } from 'node:fs';
import { deleteFiles } from '../native/system.js';

export function deleteNow(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // It is already gone, or the next start will try again.
  }
}

/**
 * Files that wait for another thread to delete them. One that has reached the disk can take a millisecond or more, and
 * a cache may drop all of its files at once. Without the binding none waits.
 */
export class Trash {
  /** Oldest first. The other thread has the first `#handedOver`. */
  readonly #files: { path: string; bytes: number }[] = [];
  #handedOver = 0;
  #emptied = Promise.resolve();

  get isEmpty(): boolean {
    return this.#files.length === 0;
  }

  add(path: string, bytes: number): void {
    if (deleteFiles) this.#files.push({ path, bytes });
    else deleteNow(path);
  }

  /** Returns when all that was added before it is gone. */
  empty(): Promise<void> {
    return (this.#emptied = this.#emptied.then(() => this.#deleteBatch()));
  }

  /** Deletes this many bytes, or all that there are, on this thread. */
  emptyNow(bytes: number): void {
    for (let left = bytes; left > 0 && !this.isEmpty;) {
      const newest = this.#files.pop()!;
      deleteNow(newest.path);
      left -= newest.bytes;
    }
    this.#handedOver = Math.min(this.#handedOver, this.#files.length);
  }

  async #deleteBatch(): Promise<void> {
    if (this.isEmpty) return;
    this.#handedOver = this.#files.length;
    await deleteFiles!(this.#files);
    this.#files.splice(0, this.#handedOver);
    this.#handedOver = 0;
  }
}
