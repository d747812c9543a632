/** How much pins may take, of the cache and of each file server's table of callbacks. Who comes first keeps theirs. */
import type { Cache } from '../cache/cache.js';
import { QUICK_CALL, type Server } from '../cell/servers/server.js';
import { ANONYMOUS } from '../cell/tokens.js';
import { AfsError } from '../protocol/errors.js';
import { getCallbackTable } from '../protocol/rxafs.js';
import type { Copy, Entry } from './copy.js';

/** The rest is for what is not pinned, and is as much as may be fetched ahead. */
const CACHE_SHARE = 3 / 4;
/** Entries are in memory, and need not have a chunk. There may be this many, or as many as chunks. */
const ENTRY_LIMIT = 200_000;
/** A pin may watch this many entries without asking. */
const FEW_CALLBACKS = 2000;
/** A server whose table is full takes all of one client's callbacks away, and then the next's (`GetSomeSpace_r`). */
const TABLE_SHARE = 3 / 4;
/** To ask about an unwatched file gives it a callback too, and it takes a moment to give those back. */
const PASSING_CALLBACKS = 5000;
/** What `-cb` is by default, for a server that does not say. */
const USUAL_TABLE_SIZE = 60_000;
const ASKING_PAUSE_MS = 600_000;

const inKib = (bytes: number): number => Math.ceil(bytes / 1024);

/** A large pin would push all else out of the status cache, so what it brings in leaves again at once. */
export const isLarge = (copy: Copy, { status }: Cache): boolean =>
  copy.size > Math.min(status.limit, PASSING_CALLBACKS);

export class CacheRoom {
  readonly #cache: Cache;
  readonly #accepted: () => Iterable<Copy>;
  readonly #all: () => Iterable<Copy>;
  readonly #releases = new WeakMap<Copy, number>();

  /** `all` includes the copies that are still being measured, and have been given no room yet. */
  constructor(cache: Cache, accepted: () => Iterable<Copy>, all: () => Iterable<Copy>) {
    this.#cache = cache;
    this.#accepted = accepted;
    this.#all = all;
  }

  /** What the pins take, in bytes and chunks. */
  used(): { bytes: number; chunks: number } {
    const used = { bytes: 0, chunks: 0 };
    for (const { usage } of this.#accepted()) {
      used.bytes += usage.bytes;
      used.chunks += usage.chunks;
    }
    return used;
  }

  /** Whether a pin has let go of anything since this was last asked. */
  hasGrown(): boolean {
    let hasGrown = false;
    for (const copy of this.#accepted()) {
      hasGrown ||= copy.releases !== (this.#releases.get(copy) ?? 0);
      this.#releases.set(copy, copy.releases);
    }
    return hasGrown;
  }

  /** Why pins could not take so much more, if they could not. */
  lackFor(more: { bytes: number; chunks: number }): AfsError | undefined {
    const { blocks, chunkLimit } = this.#cache.chunks;
    const used = this.used();
    const lack = (wanted: number, taken: number, size: number, unit: string, advice: string): AfsError | undefined => {
      const most = Math.floor(size * CACHE_SHARE);
      if (wanted <= 0 || taken + wanted <= most) return undefined;
      const figures = `pins may have ${most} of the cache's ${size} ${unit}, and have ${taken}`;
      return new AfsError('ENOSPC', `it needs ${wanted} ${unit}; ${figures}. Unpin something, or ${advice}.`);
    };
    return (
      lack(inKib(more.bytes), inKib(used.bytes), blocks, 'KiB', "raise the cache's size") ??
      lack(more.chunks, used.chunks, chunkLimit, 'chunks', "raise afsd's -files")
    );
  }

  /** As `lackFor`, for a file that is to have another length. */
  lackToKeep({ kept }: Entry, length: number): AfsError | undefined {
    if (length <= kept) return undefined;
    const { chunks } = this.#cache;
    return this.lackFor({
      bytes: chunks.costOfFile(length) - chunks.costOfFile(kept),
      chunks: Math.ceil(length / chunks.chunkBytes) - Math.ceil(kept / chunks.chunkBytes),
    });
  }

  lackForEntries(count: number): AfsError | undefined {
    const most = Math.max(ENTRY_LIMIT, this.#cache.chunks.chunkLimit);
    let total = count;
    for (const { size } of this.#all()) total += size;
    if (count <= 0 || total <= most) return undefined;
    return new AfsError('ENOSPC', `pins would have over ${total} names, and may have ${most}. Raise afsd's -files.`);
  }

  /** Throws unless the pins would fit a cache of so many KiB. */
  requireToFitIn(blocks: number): void {
    const taken = inKib(this.used().bytes);
    const least = Math.ceil(taken / CACHE_SHARE);
    if (blocks >= least) return;
    throw new AfsError('ENOSPC', `pins have ${taken} KiB, so the cache must have ${least} KiB at least`);
  }
}

export class CallbackRoom {
  readonly #spare = new WeakMap<Server, { count: number; askedAt: number; asking: Promise<void> }>();

  /** Comes before a batch of `watch`. It asks the server how full its table is, if that matters and is not known. */
  async prepare({ usage, size }: Copy, server: Server): Promise<void> {
    const known = this.#spare.get(server);
    if (size <= FEW_CALLBACKS || usage.watched === size) return;
    if (known && Date.now() - known.askedAt < ASKING_PAUSE_MS) return known.asking;
    const asking = server
      .call(ANONYMOUS, getCallbackTable(), QUICK_CALL)
      .then(
        ({ value }) => value,
        () => ({ size: USUAL_TABLE_SIZE, used: usage.watched }),
      )
      .then((table) => void (spare.count = table.size * TABLE_SHARE - table.used));
    const spare = { count: 0, askedAt: Date.now(), asking };
    this.#spare.set(server, spare);
    await asking;
  }

  /** Has the entry watched, if that leaves room for the rest of its pin, or else for asking about the rest. */
  watch(copy: Copy, entry: Entry, server: Server): void {
    if (entry.isWatched) return;
    const spare = this.#spare.get(server);
    const { watched } = copy.usage;
    const needed = Math.min(copy.size - watched, PASSING_CALLBACKS);
    copy.watch(entry, watched < FEW_CALLBACKS || (spare?.count ?? 0) >= needed);
    if (spare && entry.isWatched) spare.count--;
  }
}
