/**
 * Notices a program that is walking a tree which is not cached, and fetches ahead into the folders that come next: their
 * names and statuses and, if it reads what it finds, their small files. It is taken to go depth first, in the order of
 * our listings. How far we go ahead grows with how far it has come, and never crosses a mount point.
 */
import { LRUCache } from 'lru-cache';
import type { Principal } from '../../cell/tokens.js';
import { Right } from '../../protocol/rights.js';
import type { DirectoryCache } from '../directory-cache.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Scans } from './scans.js';

const FOLDERS_REMEMBERED = 256;
/** A program that has opened no folder for this long has stopped walking. */
const WALK_PAUSE_MS = 3000;
/** A mount point can lead to its own volume, and so make a tree without end. */
const MOST_DEPTH = 64;
const FOLDERS_AHEAD_PER_VISIT = 6;
const MOST_FOLDERS_AHEAD = 32;
/** Of each folder. `Scans` sees to the rest once the program is there. */
const MOST_STATUSES = 200;
const MOST_FILES = 64;

/** What a walk has found lacking, and so what is fetched for it. Each includes those before it. */
enum Need {
  Nothing,
  Statuses,
  Contents,
}

interface Walk {
  readonly principal: Principal;
  /** Where it began. */
  readonly top: Vnode;
  at: Place | undefined;
  movedAt: number;
  visits: number;
  need: Need;
  workers: number;
  /** The folders that have been seen to, and for which need. */
  taken: WeakMap<Vnode, Need> | undefined;
}

interface Place {
  readonly walk: Walk;
  readonly dir: Vnode;
  readonly name: string;
  readonly parent: Place | undefined;
  readonly depth: number;
}

export class Walks {
  readonly #parts: CacheParts;
  readonly #directories: DirectoryCache;
  readonly #scans: Scans;
  readonly #places = new LRUCache<Vnode, Place>({ max: FOLDERS_REMEMBERED });

  constructor(parts: CacheParts, directories: DirectoryCache, scans: Scans) {
    this.#parts = parts;
    this.#directories = directories;
    this.#scans = scans;
    scans.onLacking = (dir, what) => this.#noteLacking(dir, what === 'contents' ? Need.Contents : Need.Statuses);
  }

  /** The principal has opened `dir`, which is `name` in `parentDir`, to list it. */
  noteOpen(dir: Vnode, name: string, parentDir: Vnode | undefined, principal: Principal): void {
    const movedAt = Date.now();
    const known = parentDir && this.#places.get(parentDir);
    const parent =
      known?.walk.principal === principal && isUnderWay(known.walk) && known.depth < MOST_DEPTH ? known : undefined;
    const need = Need.Nothing;
    const walk = parent?.walk ?? {
      principal,
      top: dir,
      at: undefined,
      movedAt,
      visits: 0,
      need,
      workers: 0,
      taken: undefined,
    };
    this.#places.set(dir, (walk.at = { walk, dir, name, parent, depth: (parent?.depth ?? 0) + 1 }));
    walk.movedAt = movedAt;
    if (parent) walk.visits++;
    this.#advance(walk);
  }

  #noteLacking(dir: Vnode, need: Need): void {
    const walk = this.#places.peek(dir)?.walk;
    if (!walk || walk.need >= need) return;
    walk.need = need;
    this.#advance(walk);
  }

  #advance(walk: Walk): void {
    const { need, top } = walk;
    if (need === Need.Nothing || !isUnderWay(walk)) return;
    const taken = (walk.taken ??= new WeakMap<Vnode, Need>());
    const calls = top.home.preferredServer?.usefulCalls ?? 0;
    let ahead = Math.min(MOST_FOLDERS_AHEAD, walk.visits * FOLDERS_AHEAD_PER_VISIT);
    for (const dir of this.#after(walk.at!)) {
      if (ahead-- <= 0 || walk.workers >= calls) return;
      if ((taken.get(dir) ?? Need.Nothing) >= need) continue;
      const next = (): void => this.#advance(walk);
      if (!this.#parts.background.tryStart(top, () => this.#fetch(walk, dir, need), next)) return;
      taken.set(dir, need);
    }
  }

  /** The folders that follow, as far as the cache knows them. */
  *#after(place: Place): Generator<Vnode> {
    yield* this.#below(place.dir, '');
    for (let step = place; step.parent; step = step.parent) yield* this.#below(step.parent.dir, step.name);
  }

  *#below(dir: Vnode, afterName: string): Generator<Vnode> {
    const directory = this.#directories.peek(dir);
    for (const name of directory?.foldersAfter(afterName) ?? []) {
      const folder = this.#parts.status.vnode(dir.home, directory!.get(name)!);
      yield folder;
      yield* this.#below(folder, '');
    }
  }

  /** A call that would be refused is never made, since servers slow down a client for those. */
  async #fetch(walk: Walk, dir: Vnode, need: Need): Promise<void> {
    const { status, chunks } = this.#parts;
    const { principal } = walk;
    walk.workers++;
    try {
      const rights = await status.rights(dir, principal);
      if (!(rights & Right.LOOKUP)) return;
      const directory = await this.#directories.get(dir, principal, 'background');
      if (!(rights & Right.READ)) return;
      // Half of what a cache can spare is for the folder that the program is in.
      const share = (spare: number): number => Math.floor(spare / 2 / MOST_FOLDERS_AHEAD);
      const names = directory.names.slice(0, Math.min(MOST_STATUSES, share(status.limit)));
      await this.#scans.fetchStatuses(dir, principal, names, 'background');
      if (need < Need.Contents) return;
      let room = share(chunks.spareBytes);
      for (const name of names.slice(0, Math.min(MOST_FILES, share(chunks.chunkLimit)))) {
        const id = directory.get(name);
        if (id && room > 0) room -= await this.#scans.fetchIfSmall(status.vnode(dir.home, id), principal);
      }
    } finally {
      walk.workers--;
    }
  }
}

function isUnderWay({ movedAt }: Walk): boolean {
  return Date.now() - movedAt < WALK_PAUSE_MS;
}
