import type { CallId, Link } from './link.js';
import { Ack, AckReason } from './packets/ack.js';
import { Flag, WINDOW, type Packet } from './packets/packet.js';

/** Takes a message's bytes in order. They are valid only during the call. */
export type Sink = (bytes: Buffer, start: number, end: number) => void;

/** The most packets that one ack waits for. */
const NEAR_ACK_INTERVAL = 16;
const FAR_ACK_INTERVAL = 2;
/** The interval grows by one for this many packets in order, which keeps it under the sender's congestion window. */
const PACKETS_PER_STEP = 12;
/** By then the sender's congestion window is well open. */
const STREAM_PACKETS = 48;
const ACK_DELAY_MS = 2;
/** Stock senders repeat a packet after three acks that miss it; otherwise they wait over 200 ms. */
const QUICK_REPEATS = 3;
const MAX_REPEATS = 8;

/** Receives one message: puts its packets in order and decides when to acknowledge them. */
export class Receiver {
  /** When `timeOut` is due. */
  deadline = Infinity;
  /** While set, packets are held for `resume`. They fill the window, which stops the sender. */
  paused = false;
  readonly #link: Link;
  readonly #call: CallId;
  readonly #sink: Sink;
  /** The state that the next ack will report. */
  readonly #ack = new Ack();
  /** Copies of packets that came early, or during a pause. */
  readonly #early: (Buffer | undefined)[] = [];
  #lastSeq = Infinity;
  #latestSerial = 0;
  /** Why an ack must go at the end of this batch; 0 if none need. */
  #urgentReason = 0;
  #unacked = 0;
  #inOrderRun = 0;
  #repeats = 0;

  constructor(link: Link, call: CallId, sink: Sink) {
    this.#link = link;
    this.#call = call;
    this.#sink = sink;
  }

  /** Packets that the sink has been given. */
  get consumed(): number {
    return this.#ack.firstPacket - 1;
  }

  get complete(): boolean {
    return this.consumed >= this.#lastSeq;
  }

  /** Takes an unsealed data packet. Throws what the sink throws. */
  accept(packet: Packet): void {
    const ack = this.#ack;
    const ahead = packet.seq - ack.firstPacket;
    this.#latestSerial = packet.serial;
    if (ahead >= WINDOW || packet.seq > this.#lastSeq) return this.#disturbed(AckReason.ExceedsWindow);
    if (ahead < 0 || (ack.held >>> ahead) & 1) return this.#disturbed(AckReason.Duplicate);

    if (packet.flags & Flag.Last) this.#lastSeq = packet.seq;
    if (packet.flags & Flag.RequestAck) this.#urgentReason = AckReason.Requested;
    ack.previousPacket = Math.max(ack.previousPacket, packet.seq);
    this.#link.peer.flow.moved(1, packet.end - packet.start, this.#link.wire.clock.now);
    this.#unacked++;
    this.#repeats = 0;
    if (ack.held !== 0 || ahead > 0) this.#disturbed(AckReason.OutOfSequence);
    if (ahead > 0 || this.paused) {
      this.#early[packet.seq % WINDOW] = Buffer.from(packet.bytes.subarray(packet.start, packet.end));
      ack.held |= 1 << ahead;
      return;
    }
    this.#inOrderRun++;
    this.#consume(packet.bytes, packet.start, packet.end);
    this.#consumeHeld();
  }

  /** Ends a pause. Throws what the sink throws. */
  resume(): void {
    this.paused = false;
    if (this.#ack.held & 1) this.#urgentReason ||= AckReason.Delay;
    this.#consumeHeld();
  }

  /** Sends one ack for a batch of packets, if they call for one. */
  acknowledgeBatch(): void {
    const { peer, wire } = this.#link;
    const most = Math.min(peer.far ? FAR_ACK_INTERVAL : NEAR_ACK_INTERVAL, peer.flow.share / 2);
    if (!peer.far && !this.complete && this.#inOrderRun >= STREAM_PACKETS) wire.expectsStream = true;
    if (this.#urgentReason || this.#unacked > Math.min(most - 1, this.#inOrderRun / PACKETS_PER_STEP)) {
      this.sendAck(this.#urgentReason || AckReason.Idle, this.#latestSerial);
      this.#awaitMore();
    } else if (this.#unacked > 0) {
      this.deadline = wire.clock.now + ACK_DELAY_MS;
    }
  }

  /** The stream has stalled. Either an ack is owed, or the last one may have been lost. */
  timeOut(): void {
    if (this.#unacked === 0) this.#repeats++;
    this.sendAck(AckReason.Delay, 0);
    this.#awaitMore();
  }

  sendAck(reason: number, serial: number): void {
    this.#ack.reason = reason;
    this.#ack.serial = serial;
    this.#link.sendAck(this.#call, this.#ack);
    this.#urgentReason = 0;
    this.#unacked = 0;
  }

  #awaitMore(): void {
    const { peer, wire } = this.#link;
    const backOff = 2 ** Math.max(0, this.#repeats - (this.#ack.held === 0 ? 0 : QUICK_REPEATS));
    const waitMs = (1.5 * peer.rttMs + ACK_DELAY_MS) * backOff;
    this.deadline = this.complete || this.#repeats >= MAX_REPEATS ? Infinity : wire.clock.now + waitMs;
  }

  #disturbed(reason: number): void {
    this.#urgentReason = reason;
    this.#inOrderRun = 0;
  }

  #consumeHeld(): void {
    const ack = this.#ack;
    while (ack.held & 1 && !this.complete && !this.paused) {
      const bytes = this.#early[ack.firstPacket % WINDOW];
      if (bytes) this.#consume(bytes, 0, bytes.length);
    }
  }

  #consume(bytes: Buffer, start: number, end: number): void {
    this.#ack.firstPacket++;
    this.#ack.held >>>= 1;
    if (end > start) this.#sink(bytes, start, end);
  }
}
