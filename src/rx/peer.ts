import { WINDOW } from './packet.js';

/** Packet sizes count the Rx header but not UDP's or IP's. This one fits the 1280 bytes that tunnels carry. */
const SAFE_PACKET_SIZE = 1252;
/** What stock peers use on Ethernet. */
export const FULL_PACKET_SIZE = 1444;
/** Stock peers go no lower, whatever they are told. */
export const MIN_PACKET_SIZE = 520;

const MISSES_TO_SHRINK = 5;
const MAX_PROBE_INTERVAL_MS = 600_000;
const RTT_LIFETIME_MS = 5000;
/** The first samples are swollen by both sides' start-up work, so this many are taken at once. */
const FIRST_SAMPLES = 6;
const FAR_RTT_MS = 2;
const UNMEASURED_TIMEOUT_MS = 250;
const MIN_TIMEOUT_MS = 8;
const MIN_CONGESTION_WINDOW = 6;

export interface PeerStats {
  /** The smoothed round trip; 0 until measured. */
  readonly rttMs: number;
  /** The shortest round trip; 0 until measured. */
  readonly minRttMs: number;
  readonly retransmissions: number;
}

/**
 * What is known of the path to one address and port: round trip, congestion and packet size.
 *
 * A numbered packet cannot be made smaller, so neither side may use a size that the path might drop. Both start at a
 * safe size, which our acks advertise, and move to the full size once a ping padded to it has been answered.
 */
export class Peer implements PeerStats {
  rttMs = 0;
  minRttMs = 0;
  retransmissions = 0;
  /** The largest packet that we send or invite. */
  packetSize: number;
  /** Counts the times that `packetSize` has fallen. */
  shrinks = 0;
  /** Packets that each call may have in flight. */
  congestionWindow = WINDOW / 2;

  #advertisedSize = FULL_PACKET_SIZE;
  #probeMisses = 0;
  #probeIntervalMs = 50;
  #nextProbeAt = 0;
  #rttDeviation = 0;
  #samples = 0;
  #measuredAt = -Infinity;
  #lossAt = -Infinity;

  constructor(
    readonly host: number,
    readonly port: number,
    readonly fullSize: number,
  ) {
    this.packetSize = Math.min(SAFE_PACKET_SIZE, fullSize);
  }

  /** The size for our next data packet. */
  get sendSize(): number {
    return Math.min(this.packetSize, this.#advertisedSize);
  }

  /** Whether packets are larger than every path can be trusted to carry. */
  get enlarged(): boolean {
    return this.packetSize > SAFE_PACKET_SIZE;
  }

  /** Over a long path the window limits a call's speed, so none of it may lie idle for the sake of batching. */
  get far(): boolean {
    return this.minRttMs > FAR_RTT_MS;
  }

  /** How long an ack that was asked for may take. */
  get timeoutMs(): number {
    if (this.rttMs === 0) return UNMEASURED_TIMEOUT_MS;
    return this.rttMs + Math.max(4 * this.#rttDeviation, this.rttMs / 2, MIN_TIMEOUT_MS);
  }

  advertised(packetSize: number): void {
    if (packetSize > 0) this.#advertisedSize = Math.max(MIN_PACKET_SIZE, packetSize);
  }

  needsRtt(now: number): boolean {
    return this.#samples < FIRST_SAMPLES || now - this.#measuredAt > RTT_LIFETIME_MS;
  }

  measured(sampleMs: number, now: number): void {
    const sample = Math.max(sampleMs, 0.01);
    const first = this.#samples++ === 0;
    this.#rttDeviation += first ? sample / 2 : (Math.abs(sample - this.rttMs) - this.#rttDeviation) / 4;
    this.rttMs += first ? sample : (sample - this.rttMs) / 8;
    this.minRttMs = first ? sample : Math.min(this.minRttMs, sample);
    this.#measuredAt = now;
  }

  /** Whether to try the full size now. A yes puts off the next try, for twice as long each time. */
  takeProbeTurn(now: number): boolean {
    if (this.packetSize === this.fullSize || now < this.#nextProbeAt) return false;
    this.#nextProbeAt = now + this.#probeIntervalMs;
    this.#probeIntervalMs = Math.min(2 * this.#probeIntervalMs, MAX_PROBE_INTERVAL_MS);
    return true;
  }

  probeAnswered(): void {
    this.#probeMisses = 0;
    this.packetSize = this.fullSize;
  }

  /** A padded ping went unanswered although the plain one behind it got through. */
  probeMissed(now: number): void {
    if (++this.#probeMisses >= MISSES_TO_SHRINK) this.shrink(now);
  }

  shrink(now: number): void {
    if (!this.enlarged) return;
    this.packetSize = SAFE_PACKET_SIZE;
    this.shrinks++;
    this.#measuredAt = -Infinity; // So the next call begins with a ping, which advertises the new size.
    this.#nextProbeAt = now + MAX_PROBE_INTERVAL_MS;
  }

  /** Opens the congestion window: doubling each round trip until the first loss, by one packet after it. */
  delivered(packets: number): void {
    const growth = this.#lossAt === -Infinity ? packets : packets / this.congestionWindow;
    this.congestionWindow = Math.min(WINDOW, this.congestionWindow + growth);
  }

  /** Halves the congestion window, once for all that was sent before the last halving. */
  lost(sentAt: number, now: number): void {
    if (sentAt <= this.#lossAt) return;
    this.#lossAt = now;
    this.congestionWindow = Math.max(MIN_CONGESTION_WINDOW, this.congestionWindow / 2);
  }
}
