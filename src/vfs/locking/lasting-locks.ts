/** One record for each file that is locked here: the local locks, and how things stand with the server's. */
import type { Cache } from '../../cache/cache.js';
import type { Vnode } from '../../cache/vnode.js';
import type { LastingState, Values } from '../../lasting/state.js';
import type { Handle } from '../open-files.js';
import type { Lock } from './lock-table.js';
import type { ServerLockState } from './server-lock.js';

interface Description {
  file: number;
  /** JSON has no Infinity, and makes it null. */
  locks: (Omit<Lock, 'handle' | 'end'> & { handle: number | undefined; end: number | null })[];
  server: ServerLockState;
}

interface LockedFile {
  vnode: Vnode;
  locks: readonly Lock[];
  server: ServerLockState;
}

export class LastingLocks {
  readonly #cache: Cache;
  readonly #files: Values<Description>;

  constructor(cache: Cache, lasting: LastingState) {
    this.#cache = cache;
    this.#files = lasting.values('lock');
  }

  save({ vnode, locks, server }: LockedFile): void {
    if (locks.length === 0 && !server.held && !server.asked) return this.#files.delete(vnode.key);
    const described = locks.map((lock) => ({ ...lock, handle: lock.handle.id }));
    this.#files.set(vnode.key, { file: this.#cache.lastingFiles.idOf(vnode), locks: described, server });
  }

  /** Leaves out the locks of handles that the last process was closing. */
  inherited(handles: ReadonlyMap<number, Handle>): LockedFile[] {
    return this.#files.entries().map(([, { file, locks, server }]) => ({
      vnode: this.#cache.lastingFiles.inherited(file)!,
      server,
      locks: locks.flatMap((lock) => {
        const handle = handles.get(lock.handle!);
        return handle ? { ...lock, handle, end: lock.end ?? Infinity } : [];
      }),
    }));
  }
}
