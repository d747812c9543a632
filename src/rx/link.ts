import { AckReason, type Ack } from './ack.js';
import { abortBody, Flag, Header, HEADER_SIZE, PacketType, WINDOW } from './packet.js';
import type { Peer } from './peer.js';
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

/** Stands for the connection as a whole. */
export const NO_CALL: CallId = { channel: 0, callNumber: 0 };

const MAX_OPEN_PINGS = 32;

/** The sending end of one connection, client's or server's: it stamps and numbers packets, and times pings. */
export class Link {
  readonly #header = new Header();
  readonly #cid: number;
  readonly #roleFlag: number;
  readonly #pings = new Map<number, { sentAt: number; padded: boolean }>();

  constructor(
    readonly wire: Wire,
    readonly peer: Peer,
    readonly security: Security,
    { epoch, cid, serviceId }: ConnectionId,
    role: 'client' | 'server',
  ) {
    this.#header.epoch = epoch;
    this.#header.serviceId = serviceId;
    this.#header.securityIndex = security.index;
    this.#cid = cid;
    this.#roleFlag = role === 'client' ? Flag.ClientInitiated : 0;
  }

  /** The header of the next packet, with a fresh serial. Valid until the next one is asked for. */
  nextHeader(call: CallId, type: number, flags = 0, seq = 0): Header {
    const header = this.#header;
    header.cid = this.#cid | call.channel;
    header.callNumber = call.callNumber;
    header.seq = seq;
    header.serial = (header.serial + 1) >>> 0 || 1;
    header.type = type;
    header.flags = flags | this.#roleFlag;
    header.checksum = 0;
    return header;
  }

  send(call: CallId, type: number, body: Buffer): void {
    this.wire.send(this.nextHeader(call, type), body, this.peer.host, this.peer.port);
  }

  sendAbort(call: CallId, code: number): void {
    this.send(call, PacketType.Abort, abortBody(code));
  }

  /** A ping that is `padded` tests whether the path carries packets of the full size. */
  sendAck(call: CallId, ack: Ack, padded = false): void {
    const { wire, peer } = this;
    const ping = ack.reason === AckReason.Ping;
    const header = this.nextHeader(call, PacketType.Ack, Flag.SlowStartOk | (ping ? Flag.RequestAck : 0));
    ack.packetSize = peer.packetSize;
    ack.window = WINDOW;
    const at = wire.reserve();
    const end = ack.write(wire.outgoing.bytes, at);
    const length = padded ? peer.fullSize - HEADER_SIZE : end - at;
    if (padded) wire.outgoing.bytes.fill(0, end, at + length);
    wire.queue(header, length, peer.host, peer.port);
    if (!ping) return;
    if (this.#pings.size >= MAX_OPEN_PINGS) this.#pings.clear();
    this.#pings.set(header.serial, { sentAt: wire.clock.now, padded });
  }

  /** Learns what an ack says of the path. This holds even if its call has ended. */
  observe(ack: Ack): void {
    const { peer } = this;
    peer.advertised(ack.packetSize);
    const ping = ack.reason === AckReason.PingResponse && this.#pings.get(ack.serial);
    if (!ping) return;
    const { now } = this.wire.clock;
    this.#pings.delete(ack.serial);
    peer.measured(now - ping.sentAt, now);
    if (ping.padded) peer.probeAnswered();
    else if (this.#pings.get(ack.serial - 1)?.padded) peer.probeMissed(now);
  }
}
