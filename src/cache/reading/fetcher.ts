import type { Urgency } from '../../cell/servers/call-gate.js';
import type { Principal } from '../../cell/tokens.js';
import { fetchData, type Fetched } from '../../protocol/fetch-data.js';
import { buffers } from '../buffer-pool.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';

/** One call that fills one or more chunks. */
export interface Fetch {
  readonly principal: Principal;
  readonly first: number;
  readonly count: number;
  /** The offset in the file at which it stops. */
  readonly end: number;
  /** Each is shown the bytes before they are let go, so a reader gets them even if the cache has no room. */
  readonly taps: ((data: Buffer) => void)[];
  /** The stamp of the bytes that were fetched, or nothing if they were out of date when they came. */
  readonly done: Promise<string | undefined>;
}

/** The calls that fetch file data. Readers that miss the same chunk share one. */
export class Fetcher {
  /** The memory that running fetches hold. */
  bytesInFlight = 0;
  readonly #parts: CacheParts;
  readonly #running = new Map<Vnode, Fetch[]>();

  constructor(parts: CacheParts) {
    this.#parts = parts;
  }

  running(vnode: Vnode): readonly Fetch[] {
    return this.#running.get(vnode) ?? [];
  }

  covering(vnode: Vnode, index: number): Fetch | undefined {
    return this.running(vnode).find(({ first, count }) => index >= first && index < first + count);
  }

  /** Whether a chunk that the server has is neither cached nor on its way. */
  isMissing(vnode: Vnode, index: number): boolean {
    const { chunks } = this.#parts;
    const length = Math.min(chunks.chunkBytes, vnode.status!.length - index * chunks.chunkBytes);
    return chunks.lengthOf(vnode, index) < length && !this.covering(vnode, index);
  }

  /** Fetches chunk `first`, and the missing chunks that follow it, up to `limit` in all. */
  start(vnode: Vnode, principal: Principal, first: number, limit: number, urgency: Urgency): Fetch {
    const { chunks } = this.#parts;
    let count = 1;
    while (count < limit && this.isMissing(vnode, first + count)) count++;
    const offset = first * chunks.chunkBytes;
    const length = Math.min(count * chunks.chunkBytes, vnode.status!.length - offset);
    const taps: Fetch['taps'] = [];

    this.bytesInFlight += length;
    const done = buffers.lend(length, async (buffer) => {
      try {
        return await this.fetchInto(vnode, principal, offset, buffer, urgency, (fetched, isCurrent) => {
          this.#forget(vnode, fetch);
          if (!isCurrent) return undefined;
          const data = buffer.subarray(0, fetched.count);
          for (const tap of taps) tap(data);
          chunks.put(vnode, first, data);
          return vnode.stamp;
        });
      } finally {
        this.#forget(vnode, fetch);
        this.bytesInFlight -= length;
      }
    });
    const fetch: Fetch = { principal, first, count, end: offset + length, taps, done };
    this.#running.set(vnode, [...this.running(vnode), fetch]);
    return fetch;
  }

  /**
   * One call, shared with nobody. `use` runs before any change of ours can follow it, and is told whether the bytes
   * belong to the vnode's stamp.
   */
  fetchInto<T>(
    vnode: Vnode,
    principal: Principal,
    offset: number,
    target: Buffer,
    urgency: Urgency,
    use: (fetched: Fetched, isCurrent: boolean) => T,
  ): Promise<T> {
    const { runner, status, counters, transfers } = this.#parts;
    return vnode.lock.shared(async () => {
      const rpc = fetchData(vnode, offset, target, vnode.status?.length ?? 0);
      const reply = await runner.onVolume(vnode.home, principal, rpc, urgency);
      counters.bytesFetched += reply.value.count;
      transfers.emit('transfer', 'fetch', vnode);
      return use(reply.value, status.accept(vnode, reply.value, reply));
    });
  }

  #forget(vnode: Vnode, fetch: Fetch): void {
    const others = this.running(vnode).filter((other) => other !== fetch);
    if (others.length > 0) this.#running.set(vnode, others);
    else this.#running.delete(vnode);
  }
}
