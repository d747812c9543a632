/**
 * Notices a program working its way through a directory, and fetches what it will want next: statuses in bulk, and the
 * contents of small files several at a time. How far we go ahead grows with how far the program has come.
 */
import { LRUCache } from 'lru-cache';
import type { Urgency } from '../../cell/servers/call-gate.js';
import type { Principal } from '../../cell/tokens.js';
import { BULK_STATUS_LIMIT } from '../../protocol/rxafs.js';
import { isDirectoryId } from '../../protocol/status.js';
import { positionOf, type Directory, type DirectoryCache } from '../directory-cache.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Fetcher } from './fetcher.js';

const SCAN_LIMIT = 64;
const SCAN_PAUSE_MS = 3000;
/** Fewer misses than these are not yet a scan. */
const STATUS_MISSES = 2;
const DATA_MISSES = 3;
const FILES_AHEAD_PER_OPEN = 16;
const MOST_FILES_AHEAD = 512;
const SMALL_FILE_BYTES = 128 * 1024;

interface Scan {
  readonly dir: Vnode;
  readonly principal: Principal;
  statusMisses: number;
  dataMisses: number;
  /** The names to fetch the contents of, starting from `start` and going round. `taken` of them have been seen to. */
  names?: readonly string[];
  start: number;
  opens: number;
  taken: number;
  allowed: number;
  workers: number;
}

export class Scans {
  /** Told when a program has had to wait for statuses in a directory, or for several of its files. */
  onLacking: (dir: Vnode, what: 'statuses' | 'contents') => void = () => undefined;
  readonly #parts: CacheParts;
  readonly #directories: DirectoryCache;
  readonly #fetcher: Fetcher;
  readonly #scans = new LRUCache<Vnode, Scan>({ max: SCAN_LIMIT, ttl: SCAN_PAUSE_MS, updateAgeOnGet: true });

  constructor(parts: CacheParts, directories: DirectoryCache, fetcher: Fetcher) {
    this.#parts = parts;
    this.#directories = directories;
    this.#fetcher = fetcher;
  }

  /** Fetches the statuses that are lacking for these names, and never rejects. The principal may read the directory. */
  async fetchStatuses(dir: Vnode, principal: Principal, names: readonly string[], urgency: Urgency): Promise<void> {
    const { status } = this.#parts;
    const directory = this.#directories.peek(dir);
    const calls: Promise<unknown>[] = [];
    const wanted: Vnode[] = [];
    for (const name of names) {
      const id = directory?.get(name);
      const vnode = id && status.vnode(dir.home, id);
      if (!vnode || status.isFresh(vnode)) continue;
      const running = status.fetchToJoin(vnode, principal);
      if (running) calls.push(running);
      else wanted.push(vnode);
    }
    for (let at = 0; at < wanted.length; at += BULK_STATUS_LIMIT) {
      calls.push(status.fetchMany(wanted.slice(at, at + BULK_STATUS_LIMIT), principal, urgency));
    }
    if (calls.length > 0 && urgency === 'waiting') this.onLacking(dir, 'statuses');
    await Promise.allSettled(calls);
  }

  /** A look-up found no fresh status for `name`. If this starts calls, `StatusCache.validate` will wait for its one. */
  noteStatusMiss(dir: Vnode, directory: Directory, name: string, principal: Principal): void {
    const scan = this.#scanOf(dir, principal);
    if (++scan.statusMisses < STATUS_MISSES) return;
    const calls = Math.min(scan.statusMisses - 1, dir.home.preferredServer?.usefulCalls ?? 1);
    const count = Math.min(calls * BULK_STATUS_LIMIT, this.#parts.status.limit / 2);
    const names = namesFrom(directory.names, positionOf(directory.names, name), count);
    void this.fetchStatuses(dir, principal, names, 'waiting');
  }

  /** A small file in `dir` was opened for reading by a principal who may read them all. */
  noteOpen(dir: Vnode, name: string, principal: Principal, wasCached: boolean): void {
    if (wasCached && !this.#scans.has(dir)) return;
    const scan = this.#scanOf(dir, principal);
    if (!wasCached) scan.dataMisses++;
    // A finished scan is forgotten, so that later misses can start another.
    else if (scan.workers === 0 && scan.taken === scan.names?.length) return void this.#scans.delete(dir);
    const directory = scan.dataMisses >= DATA_MISSES && this.#directories.peek(dir);
    if (!directory) return;
    if (!scan.names) {
      scan.names = directory.names;
      scan.start = positionOf(scan.names, name) + 1;
    }
    const { chunks } = this.#parts;
    const ahead = Math.min(MOST_FILES_AHEAD, chunks.spareBytes / SMALL_FILE_BYTES, chunks.chunkLimit / 4);
    scan.opens++;
    scan.allowed = Math.min(scan.opens * FILES_AHEAD_PER_OPEN, scan.opens - 1 + Math.floor(ahead));
    const calls = dir.home.preferredServer?.usefulCalls ?? 0;
    while (scan.workers < calls && this.#hasWork(scan)) {
      if (!this.#parts.background.tryStart(dir, () => this.#work(scan))) break;
    }
    if (!wasCached) this.onLacking(dir, 'contents');
  }

  /** Fetches a small file whose status is fresh, unless it is cached or on its way. Returns how many bytes that took. */
  async fetchIfSmall(vnode: Vnode, principal: Principal): Promise<number> {
    const { status, chunks } = this.#parts;
    if (!status.isFresh(vnode)) return 0;
    const { type, length, mode } = vnode.status!;
    if (type !== 'file' || length > SMALL_FILE_BYTES || !(mode & 0o400) || !this.#fetcher.isMissing(vnode, 0)) return 0;
    await this.#fetcher.start(vnode, principal, 0, Math.ceil(length / chunks.chunkBytes), 'background').done;
    return length;
  }

  #hasWork(scan: Scan): boolean {
    return scan.taken < Math.min(scan.allowed, scan.names!.length);
  }

  async #work(scan: Scan): Promise<void> {
    scan.workers++;
    try {
      while (this.#hasWork(scan)) await this.#prefetch(scan, scan.start + scan.taken++);
    } finally {
      scan.workers--;
    }
  }

  async #prefetch({ dir, principal, names }: Scan, position: number): Promise<void> {
    const { status } = this.#parts;
    const id = this.#directories.peek(dir)?.get(names![position % names!.length]!);
    if (!id || isDirectoryId(id)) return;
    const vnode = status.vnode(dir.home, id);
    if (!status.isFresh(vnode)) {
      const batch = namesFrom(names!, position, BULK_STATUS_LIMIT);
      await (status.fetchToJoin(vnode, principal) ?? this.fetchStatuses(dir, principal, batch, 'background'));
    }
    await this.fetchIfSmall(vnode, principal);
  }

  #scanOf(dir: Vnode, principal: Principal): Scan {
    let scan = this.#scans.get(dir);
    if (scan?.principal !== principal) {
      scan = { dir, principal, statusMisses: 0, dataMisses: 0, start: 0, opens: 0, taken: 0, allowed: 0, workers: 0 };
      this.#scans.set(dir, scan);
    }
    return scan;
  }
}

function namesFrom(names: readonly string[], start: number, count: number): string[] {
  return Array.from({ length: Math.min(count, names.length) }, (_, step) => names[(start + step) % names.length]!);
}
