/**
 * Read-ahead for one open file. The window grows with the length of the sequential run, so a glance at a file's first
 * bytes costs little, and a seek closes it. A long link gets more calls at once, since each carries only so much per
 * round trip. A slow one gets only what it carries in a few seconds.
 * Nothing is queued: a fetch starts only when the server has room for it.
 */
import type { Server } from '../../cell/servers/server.js';
import type { Principal } from '../../cell/tokens.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Fetcher } from './fetcher.js';

const KIB = 1024;
const MIB = 1024 * KIB;
/** Each call starts slowly, so a short one wastes round trips. A long one keeps its first reader waiting. */
const SHORTEST_CALL = 256 * KIB;
const LONGEST_CALL = 2 * MIB;
/** For one file. Past half as many, each is half as long, so that they take no more memory. */
const MOST_CALLS = 32;
const GROWTH = 8;
/** Until a reader has shown that it wants more than a glance, the window grows as if for no more calls than this. */
const CALLS_FOR_A_GLANCE = 11;
const GLANCE_BYTES = 64 * KIB;
/** The kernel's own read-ahead requests can arrive out of order by this much. */
const REORDERING = MIB;
const KERNEL_READ_AHEAD = 64 * KIB;
/** No more is read ahead than the link has been seen to carry in this time. A new link shows that in a moment. */
const HORIZON_SECONDS = 3;
const REVIEW_MS = 25;
/** Over all files. */
const BYTES_IN_FLIGHT = 48 * MIB;

const callsTo = (server: Server): number => Math.min(server.usefulLongCalls, MOST_CALLS);

export class ReadAhead {
  readonly #parts: CacheParts;
  readonly #fetcher: Fetcher;
  readonly #vnode: Vnode;
  readonly #principal: Principal;
  /** Where the next sequential read would start. */
  #position = 0;
  #runBytes = 0;
  #leastWindow = 0;
  /** Chunks before this one have been seen to. */
  #nextChunk = 0;
  #review: NodeJS.Timeout | undefined;

  constructor(parts: CacheParts, fetcher: Fetcher, vnode: Vnode, principal: Principal) {
    this.#parts = parts;
    this.#fetcher = fetcher;
    this.#vnode = vnode;
    this.#principal = principal;
  }

  noteRead(offset: number, length: number, leastWindow: number): void {
    const distance = Math.abs(offset - this.#position);
    this.#leastWindow = leastWindow;
    if (distance === 0 || (distance <= REORDERING && length >= KERNEL_READ_AHEAD && this.#runBytes > 0)) {
      this.#runBytes += length;
      this.#position = Math.max(this.#position, offset + length);
      this.#pump();
    } else {
      this.stop();
      this.#position = offset + length;
    }
  }

  stop(): void {
    this.#runBytes = 0;
    this.#nextChunk = 0;
  }

  #pump(): void {
    const vnode = this.#vnode;
    const { chunks, background } = this.#parts;
    const server = vnode.home.preferredServer;
    const left = vnode.status!.length - this.#position;
    if (this.#runBytes === 0 || left <= 0 || !server) return;

    const calls = callsTo(server);
    const longest = calls > MOST_CALLS / 2 ? LONGEST_CALL / 2 : LONGEST_CALL;
    const eager = this.#runBytes > GLANCE_BYTES ? calls : Math.min(calls, CALLS_FOR_A_GLANCE);
    const grown = Math.min(this.#runBytes * GROWTH * Math.max(1, eager - 3), 2 * calls * longest);
    const carried = Math.floor(server.link.flow.bytesPerSecond * HORIZON_SECONDS);
    if (carried < Math.min(grown, left)) this.#reviewSoon();
    const window = Math.min(Math.max(Math.min(grown, carried), this.#leastWindow), chunks.spareBytes, left);
    const end = Math.ceil((this.#position + window) / chunks.chunkBytes);
    const callBytes = Math.min(Math.max(window / calls, Math.min(SHORTEST_CALL, window / 2)), longest);
    const perCall = Math.ceil(callBytes / chunks.chunkBytes);

    this.#nextChunk = Math.max(this.#nextChunk, Math.floor(this.#position / chunks.chunkBytes));
    // Waits until the window has room for a whole call, or every read would start a tiny one.
    const lastStart = window === left ? end - 1 : end - perCall;
    for (; window > 0 && this.#nextChunk <= lastStart; this.#nextChunk++) {
      const first = this.#nextChunk;
      if (!this.#fetcher.isMissing(vnode, first)) continue;
      const fetch = (): Promise<unknown> =>
        this.#fetcher.start(vnode, this.#principal, first, perCall, 'background').done;
      if (!this.#hasRoom(server) || !background.tryStart(vnode, fetch, () => this.#pump())) return;
    }
  }

  /** The fetches that are running may yet show the link to be faster. */
  #reviewSoon(): void {
    if (this.#review || this.#fetcher.running(this.#vnode).length === 0) return;
    this.#review = setTimeout(() => ((this.#review = undefined), this.#pump()), REVIEW_MS).unref();
  }

  #hasRoom(server: Server): boolean {
    return (
      server.gate.hasRoomForLong &&
      this.#fetcher.running(this.#vnode).length < callsTo(server) &&
      this.#fetcher.bytesInFlight < BYTES_IN_FLIGHT
    );
  }
}
