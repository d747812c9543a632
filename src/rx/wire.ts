import { Clock } from './clock.js';
import { Flag, Header, HEADER_SIZE, type Packet } from './packets/packet.js';
import { createArena, SLOT_SIZE, SLOT_WORDS, type Socket } from './socket/socket.js';

export interface Counters {
  packetsSent: number;
  packetsReceived: number;
  bytesSent: number;
  bytesReceived: number;
  retransmissions: number;
  /** Packets that were refused: cut short, of no known type, or failing rxkad's checks. */
  malformed: number;
}

/** Something that answers once for all the packets of a batch. */
export interface Responder {
  respond(): void;
}

const OUTGOING_SLOTS = 128;
const QUEUE_MEMORY_MS = 5000;
/**
 * A stock peer sends a stream one packet at a time, and acknowledges every second packet of our bursts. To be woken for
 * each costs both sides more than the packets do. So the thread sleeps while a few gather: for much less time than the
 * window keeps the peer busy.
 */
const BURST_PACKETS = 8;
const PAUSE_MS = 0.03;
const neverSet = new Int32Array(new SharedArrayBuffer(4));

/**
 * What an endpoint's connections share: the clock, the counters and the packets waiting to leave. Packets are built
 * in place and leave together, so every way into the transport starts with `clock.update` and ends with `flush`.
 */
export class Wire {
  readonly outgoing = createArena(OUTGOING_SLOTS);
  readonly clock = new Clock(() => this.flush());
  readonly counters: Counters = {
    packetsSent: 0,
    packetsReceived: 0,
    bytesSent: 0,
    bytesReceived: 0,
    retransmissions: 0,
    malformed: 0,
  };
  /** Undefined before it is bound and after it is closed; packets are then dropped. */
  socket: Socket | undefined;
  /** While this is set, no packet leaves or is taken in. */
  isMuted = false;
  /** Set while answering a batch, if more packets are sure to follow it closely. */
  expectsStream = false;
  readonly #responders: Responder[] = [];
  #queued = 0;
  #queue = { ms: 0, at: -Infinity };

  /** The longest that packets have lately waited behind our transfers. All peers may be behind the same slow link. */
  get queueMs(): number {
    return this.clock.now - this.#queue.at < QUEUE_MEMORY_MS ? this.#queue.ms : 0;
  }

  noteQueue(ms: number): void {
    if (ms >= this.queueMs) this.#queue = { ms, at: this.clock.now };
  }

  /** Makes sure that `packets` more can be queued with none leaving, and gives the offset of the first one's body. */
  reserve(packets = 1): number {
    if (this.#queued + packets > OUTGOING_SLOTS) this.flush();
    return this.#queued * SLOT_SIZE + HEADER_SIZE;
  }

  /** Queues the packet whose body was written where `reserve` said. */
  queue(header: Header, bodyLength: number, host: number, port: number): void {
    if (this.isMuted) return;
    const { bytes, table } = this.outgoing;
    const row = this.#queued * SLOT_WORDS;
    header.write(bytes, this.#queued++ * SLOT_SIZE);
    table[row] = HEADER_SIZE + bodyLength;
    table[row + 1] = host;
    table[row + 2] = port;
    this.counters.packetsSent++;
    this.counters.bytesSent += HEADER_SIZE + bodyLength;
  }

  /** Sends a copy of `body`. One with a large ticket runs on into later slots, and so must leave at once. */
  send(header: Header, body: Buffer, host: number, port: number): void {
    const slots = Math.ceil((HEADER_SIZE + body.length) / SLOT_SIZE);
    body.copy(this.outgoing.bytes, this.reserve(slots));
    this.queue(header, body.length, host, port);
    if (slots > 1) this.flush();
  }

  /** Answers, in the other role, a packet for which no connection is kept. */
  answer(packet: Packet, type: number, body: Buffer): void {
    const { epoch, cid, callNumber, seq, serial, securityIndex, serviceId } = packet;
    const header = Object.assign(new Header(), { epoch, cid, callNumber, seq, serial, securityIndex, serviceId });
    header.type = type;
    header.flags = (packet.flags & Flag.Last) | (~packet.flags & Flag.ClientInitiated);
    this.send(header, body, packet.host, packet.port);
  }

  flush(): void {
    if (this.#queued > 0) this.socket?.send(this.#queued);
    this.#queued = 0;
  }

  respondAfterBatch(responder: Responder): void {
    if (!this.#responders.includes(responder)) this.#responders.push(responder);
  }

  endBatch(): void {
    for (let next = this.#responders.pop(); next; next = this.#responders.pop()) next.respond();
    const shouldPause = this.expectsStream || this.#queued >= BURST_PACKETS;
    this.expectsStream = false;
    this.flush();
    if (shouldPause) Atomics.wait(neverSet, 0, 0, PAUSE_MS);
  }
}
