import type { CallId, Link } from './link.js';
import { AckReason, type Ack } from './packets/ack.js';
import { Flag, HEADER_SIZE, PacketType, WINDOW } from './packets/packet.js';

/** What a peer accepts before it has said how much. */
const INITIAL_WINDOW = 16;
/** New packets wait until this much of the window is free: a burst costs both sides less than a trickle. */
const BURST_SHARE = 1 / 2;
/** A packet is taken for lost once one sent this many places later has arrived. */
const REORDERING = 3;
/** Stock servers sit on an ack for 100 ms in the hope that the reply will stand for it. */
const UNREQUESTED_ACK_MS = 120;

/** A numbered packet that is not yet hard-acked. Its bytes stay in the caller's buffers. */
class Slot {
  state: 'due' | 'sent' | 'held' = 'due';
  part = 0;
  offset = 0;
  length = 0;
  /** Of the latest transmission; `serial` is 0 before the first. */
  serial = 0;
  order = 0;
  sentAt = 0;
}

export interface SenderOptions {
  maxTimeoutMs: number;
  /** Whether the answer to this message will acknowledge it. */
  answered: boolean;
  /** Repeat a packet only when the answer to a later ping shows that it is missing. */
  atMostOnce?: boolean;
  /** More of the message will come through `append`, until `close`. */
  open?: boolean;
}

/** Sends one message: cuts it into packets, keeps within both windows, and repeats what was lost. */
export class Sender {
  /** When `timeOut` is due. */
  deadline = Infinity;
  readonly #link: Link;
  readonly #call: CallId;
  #parts: readonly Buffer[];
  readonly #options: SenderOptions;
  readonly #slots: Slot[] = [];
  /** Packets from `#first` up to `#next` have slots. */
  #first = 1;
  #next = 1;
  #lastSeq = Infinity;
  /** Where the bytes of `#next` begin, and how many have no packet yet. */
  #part = 0;
  #offset = 0;
  #remaining: number;
  #open: boolean;
  #window = INITIAL_WINDOW;
  #transmissions = 0;
  #timeouts = 0;
  #latestAckSerial = 0;

  constructor(link: Link, call: CallId, parts: readonly Buffer[], options: SenderOptions) {
    this.#link = link;
    this.#call = call;
    this.#parts = parts;
    this.#options = options;
    this.#remaining = parts.reduce((sum, part) => sum + part.length, 0);
    this.#open = options.open ?? false;
  }

  /** Bytes that have no packet yet. */
  get backlog(): number {
    return this.#remaining;
  }

  /** Adds to an open message, and lets go of the parts that the peer has consumed. */
  append(part: Buffer): void {
    const spent = this.#first < this.#next ? this.#slot(this.#first).part : this.#part;
    for (let seq = this.#first; seq < this.#next; seq++) this.#slot(seq).part -= spent;
    this.#part -= spent;
    this.#parts = [...this.#parts.slice(spent), part];
    this.#remaining += part.length;
  }

  close(): void {
    this.#open = false;
  }

  /** Whether the message takes more than one packet. Known after the first `transmit`. */
  get isLong(): boolean {
    return this.#lastSeq > 1;
  }

  /** Packets that the peer has consumed. */
  get consumed(): number {
    return this.#first - 1;
  }

  /** Whether the peer has every packet, consumed or not. */
  get delivered(): boolean {
    return this.#next > this.#lastSeq && this.#oldestMissing() === undefined;
  }

  /** Sends what is due again and as much that is new as the windows allow. */
  transmit(): void {
    const { wire, security } = this.#link;
    this.#fillWindow();
    let lastDue = this.#next - 1;
    while (lastDue >= this.#first && this.#slot(lastDue).state !== 'due') lastDue--;
    if (lastDue < this.#first) return;
    const quiet = this.#options.answered && this.#lastSeq === 1 && this.#transmissions === 0;
    wire.reserve(WINDOW);
    for (let seq = this.#first; seq <= lastDue; seq++) {
      if (this.#slot(seq).state === 'due') this.#send(seq, seq === lastDue && !quiet);
    }
    security.finishSealing(wire.outgoing.bytes);
    this.#restartTimer(quiet ? UNREQUESTED_ACK_MS : 0);
  }

  /** Takes in an ack whose own packet had `serial`. False if it is out of date or makes no sense. */
  acknowledge(ack: Ack, serial: number): boolean {
    if (ack.firstPacket < this.#first || ack.firstPacket > this.#next) return false;
    if (ack.firstPacket === this.#first && ((serial - this.#latestAckSerial) | 0) < 0 && this.#latestAckSerial) {
      return false;
    }
    this.#latestAckSerial = serial;
    if (ack.window > 0) this.#window = Math.min(ack.window, WINDOW);

    let arrived = 0;
    let trigger: Slot | undefined;
    for (let seq = this.#first; seq < this.#next; seq++) {
      const slot = this.#slot(seq);
      if (seq < ack.firstPacket || (ack.held >>> (seq - ack.firstPacket)) & 1) {
        if (slot.serial === ack.serial) trigger = slot;
        if (slot.state !== 'held') arrived++;
        slot.state = 'held';
      } else if (slot.state === 'held') {
        slot.state = 'sent'; // A soft ack may be withdrawn.
      } else if (this.#options.atMostOnce && ack.reason === AckReason.PingResponse) {
        if (((ack.serial - slot.serial) | 0) > 0) slot.state = 'due';
      }
    }
    const progressed = arrived > 0 || ack.firstPacket > this.#first;
    this.#first = ack.firstPacket;
    this.#link.peer.delivered(arrived);
    this.#link.peer.flow.moved(arrived, 0, this.#link.wire.clock.now);
    if (trigger && ack.reason !== AckReason.Delay) this.#learnFrom(trigger);
    if (progressed) this.#timeouts = 0;
    if (progressed || this.deadline === Infinity) this.#restartTimer(0);
    return true;
  }

  /**
   * Repeats the oldest missing packet, whose ack will show what else was lost. False if a ping should go instead:
   * either it is the ack that opens the window that may have been lost, or we may not repeat on a guess.
   */
  timeOut(): boolean {
    this.#timeouts++;
    const missing = this.#oldestMissing();
    if (!missing || this.#options.atMostOnce) {
      this.#restartTimer(0);
      return false;
    }
    // One timeout is as likely a slow peer or a lost ack as congestion.
    if (this.#timeouts > 1) this.#link.peer.lost(missing.sentAt, this.#link.wire.clock.now);
    missing.state = 'due';
    this.transmit();
    return true;
  }

  /** `trigger` is the very transmission that drew an ack: it times the path, and exposes those that it overtook. */
  #learnFrom(trigger: Slot): void {
    const { peer, wire } = this.#link;
    const { now } = wire.clock;
    this.#link.measured(now - trigger.sentAt);
    const overtakenBefore = trigger.sentAt - Math.max(1, peer.rttMs / 4);
    for (let seq = this.#first; seq < this.#next; seq++) {
      const slot = this.#slot(seq);
      if (slot.state === 'sent' && (slot.order + REORDERING <= trigger.order || slot.sentAt < overtakenBefore)) {
        slot.state = 'due';
        peer.lost(slot.sentAt, now);
      }
    }
  }

  #restartTimer(extraMs: number): void {
    const { peer, wire } = this.#link;
    const waitMs = Math.min(
      peer.timeoutMs * 2 ** this.#timeouts + extraMs,
      Math.max(this.#options.maxTimeoutMs, 2 * peer.rttMs),
    );
    this.deadline = this.delivered ? Infinity : wire.clock.now + waitMs;
  }

  /** The slots are a ring. The mask stands for `% WINDOW`, which is right only while WINDOW is a power of two. */
  #slot(seq: number): Slot {
    return (this.#slots[(seq - 1) & (WINDOW - 1)] ??= new Slot());
  }

  #oldestMissing(): Slot | undefined {
    for (let seq = this.#first; seq < this.#next; seq++) if (this.#slot(seq).state !== 'held') return this.#slot(seq);
    return undefined;
  }

  #fillWindow(): void {
    const { peer } = this.#link;
    let room = this.#first + this.#window - this.#next;
    if (!peer.far && room < this.#window * BURST_SHARE) return;
    let inFlight = 0;
    for (let seq = this.#first; seq < this.#next; seq++) if (this.#slot(seq).state !== 'held') inFlight++;
    const most = Math.min(peer.congestionWindow, peer.flow.share);
    while (room-- > 0 && inFlight++ < most && this.#hasMore) this.#cutPacket();
  }

  get #hasMore(): boolean {
    return this.#open ? this.#remaining > 0 : this.#next <= this.#lastSeq;
  }

  #cutPacket(): void {
    const { peer, security } = this.#link;
    const slot = this.#slot(this.#next);
    slot.state = 'due';
    slot.serial = 0;
    slot.part = this.#part;
    slot.offset = this.#offset;
    slot.length = Math.min(this.#remaining, security.capacity(peer.packetSize.outgoing - HEADER_SIZE));
    this.#remaining -= slot.length;
    this.#offset += slot.length;
    for (let part = this.#parts[this.#part]; part && this.#offset >= part.length; part = this.#parts[++this.#part]) {
      this.#offset -= part.length;
    }
    if (this.#remaining === 0 && !this.#open) this.#lastSeq = this.#next;
    this.#next++;
  }

  #send(seq: number, requestAck: boolean): void {
    const { wire, peer, security } = this.#link;
    const { bytes } = wire.outgoing;
    const slot = this.#slot(seq);
    const repeated = slot.serial !== 0;
    if (repeated) {
      wire.counters.retransmissions++;
      peer.retransmissions++;
    }
    const flags = (seq === this.#lastSeq ? Flag.Last : 0) | (requestAck || repeated ? Flag.RequestAck : 0);
    const header = this.#link.nextHeader(this.#call, PacketType.Data, flags, seq);
    const at = wire.reserve();
    this.#copyPayload(slot, bytes, at + security.prefixSize);
    wire.queue(header, security.seal(header, bytes, at, slot.length), peer.host, peer.port);
    slot.state = 'sent';
    slot.serial = header.serial;
    slot.order = ++this.#transmissions;
    slot.sentAt = wire.clock.now;
  }

  #copyPayload(slot: Slot, target: Buffer, at: number): void {
    const end = at + slot.length;
    let { part: index, offset } = slot;
    for (let part = this.#parts[index]; part && at < end; part = this.#parts[++index]) {
      at += part.copy(target, at, offset, Math.min(part.length, offset + end - at));
      offset = 0;
    }
  }
}
