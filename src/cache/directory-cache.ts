import { LRUCache } from 'lru-cache';
import type { Urgency } from '../cell/servers/call-gate.js';
import type { Principal } from '../cell/tokens.js';
import { DIRECTORY_BYTES_LIMIT, parseDirectory } from '../protocol/directory.js';
import { malformed } from '../protocol/errors.js';
import { isDirectoryId, type VnodeId } from '../protocol/status.js';
import { buffers } from './buffer-pool.js';
import type { CacheParts } from './parts.js';
import type { Fetcher } from './reading/fetcher.js';
import type { Vnode } from './vnode.js';

/** Over all directories: for each status that may be cached, and at least. */
const NAMES_PER_STATUS = 2.5;
const LEAST_NAMES = 50_000;
/** A directory's names beyond this many count for a third, since it is dear to read again. Two that are full then fit. */
const FULLY_WEIGHED = 2000;
/** A directory is weighed in steps of this many names, which also stands for the cost of an empty one. */
const WEIGHT_STEP = 8;

let lastVersion = 0;

/** The names in one directory, kept up to date with our own changes. */
export class Directory {
  readonly #entries: Map<string, VnodeId>;
  /** No other directory has had this number, nor this one with other names. */
  version = ++lastVersion;
  #sorted: readonly string[] | undefined;
  #folders: readonly string[] | undefined;

  constructor(
    entries: Map<string, VnodeId>,
    readonly generation: number,
  ) {
    this.#entries = entries;
  }

  get weight(): number {
    const { size } = this.#entries;
    const names = Math.min(size, FULLY_WEIGHED + (size - FULLY_WEIGHED) / 3);
    return (Math.floor(names / WEIGHT_STEP) + 1) * WEIGHT_STEP;
  }

  /** In byte order. A later change makes a new array, so a listing can keep this one. */
  get names(): readonly string[] {
    return (this.#sorted ??= [...this.#entries.keys()].sort());
  }

  /** The names of its directories that come after `name`, in order. */
  *foldersAfter(name: string): Generator<string> {
    const folders = (this.#folders ??= this.names.filter((other) => isDirectoryId(this.#entries.get(other)!)));
    for (let at = positionOf(folders, name); at < folders.length; at++) if (folders[at] !== name) yield folders[at]!;
  }

  get(name: string): VnodeId | undefined {
    return this.#entries.get(name);
  }

  /** With no id, removes the name. */
  set(name: string, id: VnodeId | undefined): void {
    if (id) this.#entries.set(name, { vnode: id.vnode, unique: id.unique });
    else this.#entries.delete(name);
    this.#sorted = this.#folders = undefined;
    this.version = ++lastVersion;
  }
}

/** Where a name is among sorted names, or would be. */
export function positionOf(sorted: readonly string[], name: string): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (sorted[middle]! < name) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Parsed directories. Until we change one, its pages are in the chunk cache too, and outlive eviction and a restart. */
export class DirectoryCache {
  readonly #parts: CacheParts;
  readonly #fetcher: Fetcher;
  readonly #directories: LRUCache<Vnode, Directory>;
  readonly #fetching = new Map<Vnode, Promise<unknown>>();

  constructor(parts: CacheParts, fetcher: Fetcher) {
    this.#parts = parts;
    this.#fetcher = fetcher;
    const maxSize = Math.max(LEAST_NAMES, Math.ceil(NAMES_PER_STATUS * parts.status.limit));
    this.#directories = new LRUCache({ maxSize, sizeCalculation: (directory) => directory.weight });
  }

  /** The names that go with the vnode's last status, if they are at hand. */
  peek(dir: Vnode): Directory | undefined {
    const directory = this.#directories.get(dir);
    return directory?.generation === dir.generation ? directory : undefined;
  }

  /** The names that go with the vnode's last status, or later ones. The caller has validated that status. */
  async get(dir: Vnode, principal: Principal, urgency: Urgency = 'waiting'): Promise<Directory> {
    const { counters } = this.#parts;
    if (!this.peek(dir)) await this.#fetching.get(dir);
    const cached = this.peek(dir) ?? (this.#isInChunks(dir) ? await this.#fromChunks(dir) : undefined);
    if (cached) {
      counters.directoryHits++;
      return cached;
    }
    counters.directoryMisses++;
    const fetch = this.#fetch(dir, principal, urgency);
    const finish = (): boolean => this.#fetching.get(dir) === settled && this.#fetching.delete(dir);
    const settled: Promise<unknown> = fetch.then(finish, finish);
    this.#fetching.set(dir, settled);
    return fetch;
  }

  evict(dir: Vnode): void {
    this.#directories.delete(dir);
  }

  /** Records a change of ours, which was the only change to the directory. */
  edit(dir: Vnode, name: string, id: VnodeId | undefined): void {
    const directory = this.peek(dir);
    if (!directory) return;
    const { weight } = directory;
    directory.set(name, id);
    if (directory.weight === weight) return;
    this.#directories.delete(dir);
    this.#directories.set(dir, directory);
  }

  /** Records that a directory has no names, which we know because we have just made it. */
  noteEmpty(dir: Vnode): void {
    this.#keep(dir, new Map());
  }

  #keep(dir: Vnode, entries: Map<string, VnodeId>): Directory {
    const directory = new Directory(entries, dir.generation);
    this.#directories.set(dir, directory);
    return directory;
  }

  async #fromChunks(dir: Vnode): Promise<Directory | undefined> {
    const { chunks } = this.#parts;
    const { key, stamp } = dir;
    const { length } = dir.status!;
    return buffers.lend(length, async (pages) => {
      for (let at = 0; at < length; at += chunks.chunkBytes) {
        const piece = pages.subarray(at, at + chunks.chunkBytes);
        if (!(await chunks.read({ key, stamp }, at / chunks.chunkBytes, 0, piece))) return undefined;
      }
      // A change of ours during the read may have been made to names that another caller has brought in.
      return this.peek(dir) ?? (dir.stamp === stamp ? this.#keep(dir, parseDirectory(pages)) : undefined);
    });
  }

  #isInChunks(dir: Vnode): boolean {
    const { length } = dir.status!;
    return length > 0 && length <= DIRECTORY_BYTES_LIMIT && this.#parts.chunks.bytesOf(dir) >= length;
  }

  /** In one call, whatever its length has become, since pages of two versions do not fit together. */
  #fetch(dir: Vnode, principal: Principal, urgency: Urgency): Promise<Directory> {
    return buffers.lend(DIRECTORY_BYTES_LIMIT, (buffer) =>
      this.#fetcher.fetchInto(dir, principal, 0, buffer, urgency, ({ count, status }, isCurrent) => {
        if (count < status.length) throw malformed(`directory: ${status.length} bytes long`);
        const pages = buffer.subarray(0, count);
        const entries = parseDirectory(pages);
        if (!isCurrent) return new Directory(entries, -1);
        this.#parts.chunks.put(dir, 0, pages);
        return this.#keep(dir, entries);
      }),
    );
  }
}
