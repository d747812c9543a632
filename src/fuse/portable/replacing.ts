/**
 * Before libfuse removes an open file or renames another over it, it renames the open one to a hidden name, which it
 * removes at the last close. It does not undo that if the rename then fails, so the file would be lost.
 */
import { posix } from 'node:path';
import { LRUCache } from 'lru-cache';
import { hasCode } from '../../protocol/errors.js';

const HIDDEN_NAME = /^\.fuse_hidden[0-9a-f]{16}$/;
const MOST_RENAMES = 1000;

export class Replacing {
  readonly #hiddenPaths = new LRUCache<string, string>({ max: MOST_RENAMES });
  readonly #move: (path: string, newPath: string) => Promise<void>;

  constructor(move: (path: string, newPath: string) => Promise<void>) {
    this.#move = move;
  }

  async rename(path: string, newPath: string): Promise<void> {
    const hidden = this.#hiddenPaths.get(newPath);
    this.#hiddenPaths.delete(newPath);
    try {
      await this.#move(path, newPath);
    } catch (error) {
      // A rename whose outcome is unknown may have happened, and must not be undone.
      if (hidden && !hasCode(error, 'ETIMEDOUT', 'EIO')) await this.#move(hidden, newPath).catch(() => undefined);
      throw error;
    }
    if (HIDDEN_NAME.test(posix.basename(newPath))) this.#hiddenPaths.set(path, newPath);
  }

  /** A file that was hidden for an `unlink` stays hidden: the kernel looks its name up before any rename to it. */
  noteLookup(path: string): void {
    this.#hiddenPaths.delete(path);
  }
}
