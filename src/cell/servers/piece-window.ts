/**
 * How many small stores may be on their way to one server (`cache/writing/piece-store.ts`). Rx has no say in that,
 * since each fits the first window of its call. So this does for them together what a congestion window does for one
 * call's packets. It narrows when packets are lost, and when answers come late: the link or the server then has a
 * queue.
 */
import type { Connection } from '../../rx/index.js';

/** It starts from this too: about one call's window, so a link that turns out slow has no longer a queue for it. */
const LEAST = 2;
const NARROWING = 0.75;
/** For each answer, once it has had to narrow. Until then it doubles in each round trip. */
const CAREFUL_GROWTH = 1 / 8;
/** What an answer may take beyond two round trips. The server's other callers wait in the same queue. */
const QUEUE_MS = 50;
/** After a pause this long, the link may have become another. */
const MEMORY_MS = 10_000;

type Link = Pick<Connection['peer'], 'minRttMs' | 'retransmissions'>;

export class PieceWindow {
  /** The files that are being stored in pieces. */
  #users = 0;
  #answeredAt = -Infinity;
  #size = LEAST;
  #growth = 1;
  #narrowedAt = -Infinity;
  #retransmissions = 0;

  /** Each `join` needs its `leave`. Times are in milliseconds. */
  join({ retransmissions }: Link, now: number): void {
    if (this.#users++ > 0) return;
    this.#retransmissions = retransmissions;
    if (now - this.#answeredAt > MEMORY_MS) [this.#size, this.#growth] = [LEAST, 1];
  }

  leave(): void {
    this.#users--;
  }

  /** How many each file may have, if all together may have no more than `most`. */
  shareOf(most: number): number {
    this.#size = Math.max(LEAST, Math.min(this.#size, most));
    return Math.max(1, Math.floor(Math.min(this.#size, most) / this.#users));
  }

  answered({ minRttMs, retransmissions }: Link, sentAt: number, now: number): void {
    this.#answeredAt = now;
    const hasLost = retransmissions > this.#retransmissions;
    this.#retransmissions = retransmissions;
    if (!hasLost && now - sentAt < 2 * minRttMs + QUEUE_MS) {
      this.#size += this.#growth;
    } else if (sentAt > this.#narrowedAt) {
      this.#size *= NARROWING;
      this.#growth = CAREFUL_GROWTH;
      this.#narrowedAt = now;
    }
  }
}
