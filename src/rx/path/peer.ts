import { WINDOW } from '../packets/packet.js';
import { Flow, type FlowStats } from './flow.js';
import { PacketSize } from './packet-size.js';

/** Short, so that a job that begins after the path has changed soon has the right number of calls. */
const RTT_LIFETIME_MS = 300;
/** The first samples are swollen by both sides' start-up work, so this many are taken at once. */
const FIRST_SAMPLES = 6;
const TRANSFER_PING_MS = 100;
const DOUBT_PING_MS = 10;
const FAR_RTT_MS = 2;
const UNMEASURED_TIMEOUT_MS = 250;
const MIN_TIMEOUT_MS = 8;
const MIN_CONGESTION_WINDOW = 6;
/** A stock server starts from a round trip of seconds, and each sample takes an eighth off the error. */
const SAMPLES_FOR_SERVER = 64;

export interface PeerStats {
  /** The smoothed round trip; 0 until measured. */
  readonly rttMs: number;
  /** The round trip of an empty link; 0 until measured. */
  readonly minRttMs: number;
  readonly retransmissions: number;
  readonly flow: FlowStats;
}

/** What is known of the path to one address and port: round trip, congestion and packet size. */
export class Peer implements PeerStats {
  rttMs = 0;
  retransmissions = 0;
  /** When any packet last came from it. */
  heardAt = -Infinity;
  readonly flow = new Flow();
  readonly packetSize: PacketSize;
  /** Packets that each call may have in flight. */
  congestionWindow = WINDOW / 2;

  #rttDeviation = 0;
  #samples = 0;
  #measuredAt = -Infinity;
  #pingedAt = -Infinity;
  #lossAt = -Infinity;
  #samplesOwed = SAMPLES_FOR_SERVER;

  constructor(
    readonly host: number,
    readonly port: number,
    fullSize: number,
  ) {
    this.packetSize = new PacketSize(fullSize);
  }

  get minRttMs(): number {
    return this.flow.base.ms;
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

  needsRtt(now: number): boolean {
    return this.#samples < FIRST_SAMPLES || this.flow.base.isInDoubt || now - this.#measuredAt > RTT_LIFETIME_MS;
  }

  /** Whether a call that is receiving should ping now. Data that comes to us says nothing of the queue that it was in. */
  takeTurnToPing(now: number): boolean {
    const pauseMs = this.flow.base.isInDoubt ? DOUBT_PING_MS : Math.max(TRANSFER_PING_MS, this.rttMs / 2);
    if (now - this.#pingedAt < pauseMs) return false;
    this.#pingedAt = now;
    return true;
  }

  measured(sampleMs: number, now: number): void {
    const sample = Math.max(sampleMs, 0.01);
    const first = this.#samples++ === 0;
    this.#rttDeviation += first ? sample / 2 : (Math.abs(sample - this.rttMs) - this.#rttDeviation) / 4;
    this.rttMs += first ? sample : (sample - this.rttMs) / 8;
    this.flow.measured(sample, now);
    this.#measuredAt = now;
  }

  /**
   * Whether to acknowledge a short reply at once, which is the only way that the server can time the path. Until it
   * has, it takes up to 8 s to repeat a lost reply. One that was repeated shows that its timing matters.
   */
  owesSample(replyWasRepeated: boolean): boolean {
    if (replyWasRepeated) this.#samplesOwed = SAMPLES_FOR_SERVER;
    return this.#samplesOwed-- > 0;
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
