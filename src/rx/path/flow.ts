/**
 * Keeps our own transfers from filling the queue in front of a slow link, where every other call would wait behind them.
 * Such a queue seldom overflows, so the sign of it is a round trip that swells, not a loss.
 *
 * While it does not swell there is no limit but each call's window. When it does, all transfers with the peer share a
 * budget of packets in flight. We keep to that when sending, and name each call's share as its window when receiving.
 */
import { WINDOW } from '../packets/packet.js';
import { BaseRtt } from './base-rtt.js';

/** The queue that we allow ourselves. It is far more than a busy machine or a healthy link adds to a round trip. */
const TARGET_QUEUE_MS = 200;
/** With less, each lost packet would cost a timeout. */
const LEAST_BUDGET = 6;
const LEAST_SHARE = 2;
/** More than the most calls that we ever make can use. */
const NO_LIMIT = 256 * WINDOW;
/** The shortest time over which a rate is measured, and the longest. */
const SHORTEST_SPAN_MS = 100;
const LONGEST_SPAN_MS = 1000;

export interface FlowStats {
  /** How many calls can run with their whole windows. Below 1 on a slow link. */
  readonly fullWindows: number;
  /** The fastest that replies have come since the link was last full. 0 until some have. */
  readonly bytesPerSecond: number;
}

export class Flow implements FlowStats {
  bytesPerSecond = 0;
  /** The calls that are moving a message of several packets. */
  transfers = 0;
  readonly base = new BaseRtt();
  #budget = NO_LIMIT;
  #lastSampleMs = 0;
  #changedAt = -Infinity;
  /** What has passed since `#spanStart`. */
  #spanStart = 0;
  #packets = 0;
  #bytesIn = 0;

  get fullWindows(): number {
    return this.#budget / WINDOW;
  }

  /** The packets that one transfer may have in flight. */
  get share(): number {
    return Math.max(LEAST_SHARE, Math.min(WINDOW, Math.floor(this.#budget / Math.max(1, this.transfers))));
  }

  /** Packets have got through, either way. `bytesIn` counts those that came to us. */
  moved(packets: number, bytesIn: number, now: number): void {
    if (now - this.#spanStart > LONGEST_SPAN_MS) this.#startSpan(now);
    this.#packets += packets;
    this.#bytesIn += bytesIn;
    this.bytesPerSecond = Math.max(this.bytesPerSecond, this.#rateOfSpan(now));
  }

  measured(sampleMs: number, now: number): void {
    this.base.measured(sampleMs, this.transfers === 0);
    // One long round trip is as likely to be a pause of either machine.
    const rttMs = Math.min(sampleMs, this.#lastSampleMs);
    this.#lastSampleMs = sampleMs;
    // A sample that began before the last change says nothing of it.
    if (now - sampleMs < this.#changedAt) return;
    if (rttMs - this.base.ms > TARGET_QUEUE_MS) this.#shrink(rttMs, now);
    else if (sampleMs - this.base.ms < TARGET_QUEUE_MS) this.#grow(sampleMs, now);
  }

  #shrink(rttMs: number, now: number): void {
    const inFlight = Math.min(this.#budget, this.transfers * WINDOW);
    if (inFlight <= LEAST_BUDGET) {
      // The delay is not of our making: the path has changed, or somebody else fills the queue.
      this.base.ms = rttMs;
    } else {
      this.#budget = Math.max(LEAST_BUDGET, (inFlight * (this.base.ms + TARGET_QUEUE_MS * 0.75)) / rttMs);
      if (this.#bytesIn > 0) this.bytesPerSecond = this.#rateOfSpan(now);
    }
    this.#changedAt = now;
  }

  /** Only a budget that is being used up has shown that the link could take more. */
  #grow(sampleMs: number, now: number): void {
    if (this.#budget === NO_LIMIT || this.#packets < this.#budget / 2) return;
    const isEmpty = sampleMs - this.base.ms < TARGET_QUEUE_MS / 4;
    this.#budget = Math.min(NO_LIMIT, isEmpty ? this.#budget * 2 : this.#budget + 1);
    this.#changedAt = now;
    this.#startSpan(now);
  }

  #rateOfSpan(now: number): number {
    return (this.#bytesIn * 1000) / Math.max(SHORTEST_SPAN_MS, now - this.#spanStart);
  }

  #startSpan(now: number): void {
    this.#spanStart = now;
    this.#packets = this.#bytesIn = 0;
  }
}
