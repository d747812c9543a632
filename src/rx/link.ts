import { AckReason, type Ack } from './packets/ack.js';
import { abortBody, Flag, Header, HEADER_SIZE, PacketType, type Packet } from './packets/packet.js';
import type { Peer } from './path/peer.js';
import type { Security } from './security.js';
import type { Wire } from './wire.js';

export interface ConnectionId {
  readonly epoch: number;
  /** With the channel bits clear. */
  readonly cid: number;
  readonly serviceId: number;
}

/** Names a call within its connection. */
export interface CallId {
  readonly channel: number;
  readonly callNumber: number;
}

/** Names a call to its server. Here `cid` has the channel bits. */
export interface CallName extends ConnectionId {
  readonly securityIndex: number;
  readonly callNumber: number;
}

/** Stands for the connection as a whole. */
export const NO_CALL: CallId = { channel: 0, callNumber: 0 };

const MAX_OPEN_PINGS = 32;
const ROUND_TRIPS_OF_PATIENCE = 6;
const LONGEST_PATIENCE_MS = 20_000;
/** The seq of a padded version query, which its answer repeats. */
export const PADDED = 1;
/** Several, so that chance loss seldom settles the packet size. */
const FIRST_PADDED_QUERIES = 3;

/** The sending end of one connection, client's or server's: it stamps and numbers packets, and times pings. */
export class Link {
  readonly #header = new Header();
  readonly #cid: number;
  readonly #role: 'client' | 'server';
  /** When each unanswered ping or version query was sent, by serial. */
  readonly #pings = new Map<number, number>();

  constructor(
    readonly wire: Wire,
    readonly peer: Peer,
    readonly security: Security,
    readonly id: ConnectionId,
    role: 'client' | 'server',
  ) {
    const { epoch, cid, serviceId } = id;
    this.#header.epoch = epoch;
    this.#header.serviceId = serviceId;
    this.#header.securityIndex = security.index;
    this.#cid = cid;
    this.#role = role;
  }

  /** The header of the next packet, with a fresh serial. Valid until the next one is asked for. */
  nextHeader(call: CallId, type: number, flags = 0, seq = 0): Header {
    const header = this.#header;
    header.cid = this.#cid | call.channel;
    header.callNumber = call.callNumber;
    header.seq = seq;
    header.serial = (header.serial + 1) >>> 0 || 1;
    header.type = type;
    header.flags = this.#role === 'client' ? flags | Flag.ClientInitiated : flags;
    header.checksum = 0;
    return header;
  }

  send(call: CallId, type: number, body: Buffer): void {
    this.wire.send(this.nextHeader(call, type), body, this.peer.host, this.peer.port);
  }

  sendAbort(call: CallId, code: number): void {
    this.send(call, PacketType.Abort, abortBody(code));
  }

  sendAck(call: CallId, ack: Ack): void {
    const { wire, peer } = this;
    const ping = ack.reason === AckReason.Ping;
    const header = this.nextHeader(call, PacketType.Ack, Flag.SlowStartOk | (ping ? Flag.RequestAck : 0));
    ack.packetSize = peer.packetSize.advertise(this.#role);
    ack.window = peer.flow.share;
    const at = wire.reserve();
    wire.queue(header, ack.write(wire.outgoing.bytes, at) - at, peer.host, peer.port);
    if (ping) this.#startTiming();
  }

  /** Tests the path with version queries, which a server answers whether or not it knows the call. */
  probe(call: CallId): void {
    const { wire, peer } = this;
    const { needsProbing, settled, full } = peer.packetSize;
    for (let left = !needsProbing ? 0 : settled ? 1 : FIRST_PADDED_QUERIES; left > 0; left--) {
      const header = this.nextHeader(call, PacketType.Version, 0, PADDED);
      wire.send(header, Buffer.alloc(full - HEADER_SIZE), peer.host, peer.port);
    }
    this.send(call, PacketType.Version, Buffer.alloc(1));
    this.#startTiming();
  }

  /** Learns what a packet says of the path, which holds even if its call has ended. `ack` is its body, if it is one. */
  observe(packet: Packet, ack: Ack): void {
    if (packet.type === PacketType.Ack) {
      this.peer.packetSize.limit(ack.packetSize);
      if (ack.reason === AckReason.PingResponse) this.#stopTiming(ack.serial);
    } else if (packet.type === PacketType.Version) {
      this.peer.packetSize.probeAnswered(packet.seq === PADDED);
      this.#stopTiming(packet.serial);
    }
  }

  /** Takes in a round trip. */
  measured(sampleMs: number): void {
    const { wire, peer } = this;
    peer.measured(sampleMs, wire.clock.now);
    if (peer.flow.transfers > 0) wire.noteQueue(sampleMs - peer.minRttMs);
  }

  /** How long an answer may take, by the round trip to this peer and by the queues that our transfers are making. */
  get patienceMs(): number {
    return Math.min(LONGEST_PATIENCE_MS, ROUND_TRIPS_OF_PATIENCE * Math.max(this.peer.rttMs, this.wire.queueMs));
  }

  #startTiming(): void {
    if (this.#pings.size >= MAX_OPEN_PINGS) this.#pings.clear();
    this.#pings.set(this.#header.serial, this.wire.clock.now);
  }

  #stopTiming(serial: number): void {
    const { now } = this.wire.clock;
    const sentAt = this.#pings.get(serial);
    this.#pings.delete(serial);
    if (sentAt !== undefined) this.measured(now - sentAt);
  }
}
