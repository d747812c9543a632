/** The Rx packet header and the protocol's limits. */
import { readInt32, readUint32, write32 } from './words.js';

export const HEADER_SIZE = 28;
/** Calls that one connection can run at once. A cid's low two bits are the channel. */
export const CHANNELS = 4;
/** Packets that a call may have unacknowledged. Stock peers allow no more. Code relies on a power of two. */
export const WINDOW = 32;

export const PacketType = {
  Data: 1,
  Ack: 2,
  Busy: 3,
  Abort: 4,
  AckAll: 5,
  Challenge: 6,
  Response: 7,
  Debug: 8,
  Version: 13,
} as const;

export const Flag = {
  ClientInitiated: 1,
  RequestAck: 2,
  Last: 4,
  /** On data. Our acks ask peers to send no jumbograms. */
  Jumbo: 32,
  /** On acks. */
  SlowStartOk: 32,
} as const;

export class Header {
  epoch = 0;
  cid = 0;
  callNumber = 0;
  seq = 0;
  serial = 0;
  type = 0;
  flags = 0;
  securityIndex = 0;
  checksum = 0;
  serviceId = 0;

  get channel(): number {
    return this.cid & (CHANNELS - 1);
  }

  write(bytes: Buffer, at: number): void {
    write32(bytes, at, this.epoch);
    write32(bytes, at + 4, this.cid);
    write32(bytes, at + 8, this.callNumber);
    write32(bytes, at + 12, this.seq);
    write32(bytes, at + 16, this.serial);
    bytes[at + 20] = this.type;
    bytes[at + 21] = this.flags;
    bytes[at + 22] = 0;
    bytes[at + 23] = this.securityIndex;
    write32(bytes, at + 24, (this.checksum << 16) | this.serviceId);
  }
}

/** A received packet. One object is reused for all of them: keep neither it nor its bytes. */
export class Packet extends Header {
  bytes: Buffer = Buffer.alloc(0);
  /** The body is `bytes[start, end)`. */
  start = 0;
  end = 0;
  host = 0;
  port = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** Takes the datagram in `bytes[at, end)`. False if it is too short for a header. */
  read(bytes: Buffer, at: number, end: number): boolean {
    if (end - at < HEADER_SIZE) return false;
    this.epoch = readInt32(bytes, at);
    this.cid = readInt32(bytes, at + 4);
    this.callNumber = readUint32(bytes, at + 8);
    this.seq = readUint32(bytes, at + 12);
    this.serial = readUint32(bytes, at + 16);
    this.type = bytes[at + 20]!;
    this.flags = bytes[at + 21]!;
    this.securityIndex = bytes[at + 23]!;
    this.checksum = readInt32(bytes, at + 24) >>> 16;
    this.serviceId = readInt32(bytes, at + 24) & 0xffff;
    this.bytes = bytes;
    this.start = at + HEADER_SIZE;
    this.end = end;
    return true;
  }

  /** Whether the fixed fields that this type of packet needs are there. Acks are checked as they are decoded. */
  get wellFormed(): boolean {
    if (this.type === PacketType.Data) return this.seq > 0 && this.callNumber > 0 && !(this.flags & Flag.Jumbo);
    if (this.type === PacketType.Abort) return this.length >= 4;
    return this.type >= PacketType.Data && this.type <= PacketType.Version;
  }

  get abortCode(): number {
    return this.bytes.readInt32BE(this.start);
  }
}

export function abortBody(code: number): Buffer {
  const body = Buffer.allocUnsafe(4);
  body.writeInt32BE(code | 0);
  return body;
}
