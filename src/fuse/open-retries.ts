import { LRUCache } from 'lru-cache';

const RETRY_MS = 5000;

interface Retry {
  /** Lets go of the file that the second walk found. */
  letGo?: () => void;
}

/** The processes whose `open` was just answered with ESTALE. The kernel walks the path again, but only once. */
export class OpenRetries {
  readonly #byPid = new LRUCache<number, Retry>({
    max: 1024,
    ttl: RETRY_MS,
    ttlAutopurge: true,
    // By then, the `open` that ended the retry has a hold of its own.
    dispose: ({ letGo }) => letGo && setImmediate(letGo),
  });

  begin(pid: number): void {
    this.#byPid.set(pid, {});
  }

  has(pid: number): boolean {
    return this.#byPid.has(pid);
  }

  /** Keeps a hold on a file until the retry ends or finds another. */
  keep(pid: number, letGo: () => void): void {
    this.#byPid.set(pid, { letGo });
  }

  /** Returns whether the process was retrying. */
  end(pid: number): boolean {
    return this.#byPid.delete(pid);
  }
}
