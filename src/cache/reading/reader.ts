import type { Urgency } from '../../cell/servers/call-gate.js';
import type { Principal } from '../../cell/tokens.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Fetch, Fetcher } from './fetcher.js';

const LOAD_BYTES = 2 * 2 ** 20;
/** Each holds its bytes in memory. */
const MOST_LOAD_CALLS = 16;

/** A part of a read that lies within one chunk, and its offset in the file. */
interface Piece {
  readonly at: number;
  readonly piece: Buffer;
}

/** Reads files through the cache. Callers have checked the rights and validated the status. */
export class Reader {
  readonly #parts: CacheParts;
  readonly #fetcher: Fetcher;

  constructor(parts: CacheParts, fetcher: Fetcher) {
    this.#parts = parts;
    this.#fetcher = fetcher;
  }

  /**
   * Fills `target` with bytes of one version of the file, under our unstored writes, and returns how many there were.
   * `onStarted` runs once the fetches that the read itself needs are on their way.
   */
  async read(vnode: Vnode, principal: Principal, offset: number, target: Buffer, onStarted?: () => void) {
    const { stamp } = vnode;
    const stored = storedPart(vnode, offset, target);
    let lacking = this.#copyCached(vnode, offset, stored);
    if (lacking instanceof Promise) {
      lacking = await lacking;
      if (vnode.stamp !== stamp) return this.#readAfresh(vnode, principal, offset, target);
    }
    const fetches = this.#gather(vnode, principal, offset + stored.length, lacking);
    onStarted?.();
    if (fetches.size > 0) {
      // All must end first, since their taps write to the target.
      const results = await Promise.allSettled([...fetches].map(({ done }) => done));
      let isOneVersion = vnode.stamp === stamp;
      for (const [index, fetch] of [...fetches].entries()) {
        const result = results[index]!;
        if (result.status === 'rejected' && fetch.principal === principal) throw result.reason;
        isOneVersion &&= result.status === 'fulfilled' && result.value === stamp;
      }
      if (!isOneVersion) return this.#readAfresh(vnode, principal, offset, target);
    }
    return complete(vnode, offset, target, stored.length);
  }

  /** As `read`, if the cache has all of those bytes in the version last heard of. It asks the server nothing. */
  async readCached(vnode: Vnode, offset: number, target: Buffer): Promise<number | undefined> {
    for (;;) {
      const { stamp } = vnode;
      const stored = storedPart(vnode, offset, target);
      const lacking = await this.#copyCached(vnode, offset, stored);
      if (vnode.stamp === stamp)
        return lacking.length === 0 ? complete(vnode, offset, target, stored.length) : undefined;
    }
  }

  /** Brings a file, or a range of it, into the cache, with as many calls at once as the link can use. */
  async load(vnode: Vnode, principal: Principal, urgency: Urgency, offset = 0, length = Infinity) {
    const { chunkBytes } = this.#parts.chunks;
    const perCall = Math.max(1, LOAD_BYTES / chunkBytes);
    const end = (): number => Math.ceil(Math.min(offset + length, vnode.status!.length) / chunkBytes);
    let next = Math.floor(offset / chunkBytes);
    const work = async (): Promise<void> => {
      while (next < end()) {
        const index = next++;
        const fetch = this.#fetcher.isMissing(vnode, index)
          ? this.#fetcher.start(vnode, principal, index, perCall, urgency)
          : this.#fetcher.covering(vnode, index);
        if (fetch) next = Math.max(next, fetch.first + fetch.count);
        await fetch?.done;
      }
    };
    const useful = vnode.home.preferredServer?.usefulLongCalls ?? 1;
    const calls = Math.min(Math.ceil((end() - next) / perCall), useful, MOST_LOAD_CALLS);
    await Promise.all(Array.from({ length: calls }, work));
  }

  /** One call gives one version, however fast the file changes. */
  #readAfresh(vnode: Vnode, principal: Principal, offset: number, target: Buffer): Promise<number> {
    return this.#fetcher.fetchInto(vnode, principal, offset, target, 'waiting', ({ count }) =>
      complete(vnode, offset, target, count),
    );
  }

  /** Copies what is cached into `target`, and gives the pieces of it that are lacking. */
  #copyCached(vnode: Vnode, offset: number, target: Buffer): Piece[] | Promise<Piece[]> {
    const { chunks, counters } = this.#parts;
    const { chunkBytes } = chunks;
    const pieces: Piece[] = [];
    for (let done = 0; done < target.length; done += pieces.at(-1)!.piece.length) {
      const at = offset + done;
      pieces.push({ at, piece: target.subarray(done, done + chunkBytes - (at % chunkBytes)) });
    }
    const sift = (areRead: readonly unknown[]): Piece[] => {
      const lacking = pieces.filter((_, index) => !areRead[index]);
      counters.chunkHits += pieces.length - lacking.length;
      counters.chunkMisses += lacking.length;
      return lacking;
    };
    const reads = pieces.map(({ at, piece }) =>
      chunks.read(vnode, Math.floor(at / chunkBytes), at % chunkBytes, piece),
    );
    if (reads.every((read) => typeof read === 'boolean')) return sift(reads);
    return Promise.all(reads.map((read) => Promise.resolve(read))).then(sift);
  }

  /** The fetches that will fill in these pieces of a read, which ends at `end`. */
  #gather(vnode: Vnode, principal: Principal, end: number, lacking: readonly Piece[]): Set<Fetch> {
    const { chunkBytes } = this.#parts.chunks;
    const endIndex = Math.ceil(end / chunkBytes);
    const fetches = new Set<Fetch>();
    for (const { at, piece } of lacking) {
      const index = Math.floor(at / chunkBytes);
      let fetch = this.#fetcher.covering(vnode, index);
      // One that was started for a shorter file would leave part of the piece unfilled.
      if (!fetch || fetch.end < at + piece.length) {
        fetch = this.#fetcher.start(vnode, principal, index, endIndex - index, 'waiting');
      }
      const start = at - fetch.first * chunkBytes;
      fetch.taps.push((data) => data.subarray(start).copy(piece));
      fetches.add(fetch);
    }
    return fetches;
  }
}

/** As much of `target`, which stands for the file from `offset`, as the server's copy reaches. */
function storedPart(vnode: Vnode, offset: number, target: Buffer): Buffer {
  return target.subarray(0, Math.max(0, vnode.status!.length - offset));
}

/** `target` begins with `stored` bytes from the server. Adds holes and unstored writes, and returns the total. */
function complete(vnode: Vnode, offset: number, target: Buffer, stored: number): number {
  if (!vnode.writes) return stored;
  const length = Math.max(stored, Math.min(target.length, vnode.writes.end - offset));
  vnode.writes.overlay(offset, target.fill(0, stored, length).subarray(0, length));
  return length;
}
