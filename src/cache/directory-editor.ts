import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Reply } from '../cell/servers/server.js';
import type { Principal } from '../cell/tokens.js';
import { DIRECTORY_BYTES_LIMIT, parseDirectory } from '../protocol/directory.js';
import { hasCode } from '../protocol/errors.js';
import { fetchData } from '../protocol/fetch-data.js';
import type { Rpc } from '../protocol/rpc.js';
import * as rxafs from '../protocol/rxafs.js';
import {
  isDirectoryId,
  ROOT_VNODE,
  sameVnode,
  type FetchStatus,
  type StoreStatus,
  type VnodeId,
} from '../protocol/status.js';
import { buffers } from './buffer-pool.js';
import type { DirectoryCache } from './directory-cache.js';
import type { CacheParts } from './parts.js';
import type { Vnode } from './vnode.js';

const FULL_WARNING_MS = 600_000;
const FULL_DIRECTORY_LIMIT = 100;

/** A name and what it now stands for. */
type Edit = [name: string, id: VnodeId | undefined];

/**
 * Changes directories on the server, and our copies to match. One change at a time per directory, so that replies come
 * in the order of their data versions. Emits `edited` for each name that we have changed.
 */
export class DirectoryEditor extends EventEmitter<{ edited: [dir: Vnode, name: string] }> {
  readonly #parts: CacheParts;
  readonly #directories: DirectoryCache;
  /** The keys of the directories that were lately logged as full. */
  readonly #full = new LRUCache<string, true>({ max: FULL_DIRECTORY_LIMIT, ttl: FULL_WARNING_MS });

  constructor(parts: CacheParts, directories: DirectoryCache) {
    super();
    this.#parts = parts;
    this.#directories = directories;
  }

  createFile(dir: Vnode, principal: Principal, name: string, initial: StoreStatus): Promise<Vnode> {
    return this.#create(dir, principal, name, rxafs.createFile(dir, name, initial));
  }

  async makeDir(dir: Vnode, principal: Principal, name: string, initial: StoreStatus): Promise<Vnode> {
    const vnode = await this.#create(dir, principal, name, rxafs.makeDir(dir, name, initial));
    if (this.#parts.status.isFresh(vnode) && vnode.status!.dataVersion === 0) this.#directories.noteEmpty(vnode);
    return vnode;
  }

  async symlink(dir: Vnode, principal: Principal, name: string, text: string, initial: StoreStatus): Promise<Vnode> {
    const vnode = await this.#create(dir, principal, name, rxafs.symlink(dir, name, text, initial));
    vnode.linkText = text;
    return vnode;
  }

  link(dir: Vnode, principal: Principal, name: string, file: Vnode): Promise<void> {
    return dir.lock.exclusive(async () => {
      const rpc = this.#traced(rxafs.link(dir, name, file), dir, principal, name, 'adds');
      const { value } = await this.#call([dir], principal, rpc);
      this.#apply(dir, value.dirStatus, [[name, file]]);
      this.#parts.status.invalidate(file, 'relinked');
    });
  }

  remove(dir: Vnode, principal: Principal, name: string, kind: 'file' | 'directory'): Promise<void> {
    const rpc = kind === 'file' ? rxafs.removeFile(dir, name) : rxafs.removeDir(dir, name);
    return dir.lock.exclusive(async () => {
      const { value } = await this.#call([dir], principal, this.#traced(rpc, dir, principal, name, 'removes'));
      const removed = this.#directories.peek(dir)?.get(name);
      this.#apply(dir, value, [[name, undefined]]);
      this.#lostLink(dir, removed);
    });
  }

  rename(from: Vnode, name: string, to: Vnode, newName: string, principal: Principal): Promise<void> {
    const { status } = this.#parts;
    const change = async (): Promise<void> => {
      const rpc = this.#traced(rxafs.rename(from, name, to, newName), from, principal, name, 'removes');
      const { value } = await this.#call([from, to], principal, rpc);
      const isSourceKnown = from.status!.dataVersion + 1 === value.from.dataVersion;
      const moved = this.#directories.peek(from)?.get(name);
      const replaced = this.#directories.peek(to)?.get(newName);
      const removal: Edit = [name, undefined];
      if (from !== to) this.#apply(from, value.from, [removal]);
      this.#apply(to, value.to, from === to ? [removal, [newName, moved]] : [[newName, moved]]);
      if (!moved || !isSourceKnown) status.discard(to, 'contents changed');
      this.#lostLink(to, replaced);
      const movedVnode = moved && from !== to && status.peek(from.home, moved);
      if (movedVnode) status.invalidate(movedVnode, 'relinked');
    };
    if (from === to) return from.lock.exclusive(change);
    // Always in the same order, or two renames could wait for each other.
    const [first, second] = from.key < to.key ? [from, to] : [to, from];
    return first.lock.exclusive(() => second.lock.exclusive(change));
  }

  storeAcl(dir: Vnode, principal: Principal, text: string): Promise<void> {
    return dir.lock.exclusive(async () => {
      await this.#call([dir], principal, rxafs.storeAcl(dir, text));
      this.#parts.status.invalidate(dir, 'access list changed');
    });
  }

  #create(dir: Vnode, principal: Principal, name: string, rpc: Rpc<rxafs.Created>): Promise<Vnode> {
    return dir.lock.exclusive(async () => {
      const reply = await this.#call([dir], principal, this.#traced(rpc, dir, principal, name, 'adds'));
      this.#apply(dir, reply.value.dirStatus, [[name, reply.value.fid]]);
      return this.#parts.status.acceptNew(dir.home, reply.value.fid, reply.value, reply);
    });
  }

  /**
   * Lets the runner ask whether a try that was lost left a trace. It left none if the directory's version has not moved,
   * or if the name that it adds is still free, or the one that it removes still stands for the same file.
   */
  #traced<T>(rpc: Rpc<T>, dir: Vnode, principal: Principal, name: string, effect: 'adds' | 'removes'): Rpc<T> {
    const version = dir.status?.dataVersion;
    const before = this.#directories.peek(dir)?.get(name);
    // Past the caches, whose fetches would wait for the lock that this change holds.
    const leftNoTrace = (): Promise<boolean> =>
      buffers.lend(DIRECTORY_BYTES_LIMIT, async (pages) => {
        const { value } = await this.#parts.runner.onVolume(dir.home, principal, fetchData(dir, 0, pages));
        if (value.status.dataVersion === version) return true;
        const now = parseDirectory(pages.subarray(0, value.count)).get(name);
        return effect === 'adds' ? !now : now !== undefined && before !== undefined && sameVnode(now, before);
      });
    return { name: rpc.name, repeatable: rpc.repeatable, invoke: rpc.invoke, leftNoTrace };
  }

  /** A name that the call adds goes into the last of `dirs`. */
  async #call<T>(dirs: readonly [Vnode, ...Vnode[]], principal: Principal, rpc: Rpc<T>): Promise<Reply<T>> {
    try {
      return await this.#parts.runner.onVolume(dirs[0].home, principal, rpc);
    } catch (error) {
      // The change may have been made after all, or the refusal shows that our copy is wrong.
      if (hasCode(error, 'ETIMEDOUT', 'EIO', 'ENOENT', 'ESTALE')) {
        for (const dir of dirs) this.#parts.status.invalidate(dir, 'outcome unknown');
      }
      if (hasCode(error, 'EFBIG')) this.#warnOfFull(dirs.at(-1)!);
      throw error;
    }
  }

  /** Programs print EFBIG as "File too large", which does not lead anybody to the directory. */
  #warnOfFull(dir: Vnode): void {
    if (this.#full.has(dir.key)) return;
    this.#full.set(dir.key, true);
    const name = sameVnode(dir, ROOT_VNODE) ? '/' : Buffer.from(dir.lastName ?? '', 'latin1').toString();
    this.#parts.log.warn(
      `The directory ${name} (${dir.key}) in volume ${dir.home.location.name} is full, so new names fail with ` +
        '"File too large". Remove some of its names, or spread them over subdirectories.',
    );
  }

  #apply(dir: Vnode, status: FetchStatus, edits: readonly Edit[]): void {
    const isOnlyOurs = this.#parts.status.acceptOwn(dir, status, 1);
    for (const [name, id] of edits) {
      if (isOnlyOurs) this.#directories.edit(dir, name, id);
      this.emit('edited', dir, name);
    }
  }

  /** The server sends no break for a file whose last link goes, and just deletes its callbacks. */
  #lostLink(dir: Vnode, id: VnodeId | undefined): void {
    const { status, chunks } = this.#parts;
    const vnode = id && status.peek(dir.home, id);
    if (!vnode) return;
    if (isDirectoryId(vnode) || vnode.status?.links === 1) {
      chunks.drop(vnode.key);
      vnode.serverHoldsUntil = 0;
    }
    status.invalidate(vnode, 'relinked');
  }
}
