/** The body of an ack packet. */
import { WINDOW } from './packet.js';
import { readUint32, write32 } from './words.js';

export const AckReason = {
  Requested: 1,
  Duplicate: 2,
  OutOfSequence: 3,
  ExceedsWindow: 4,
  Ping: 6,
  PingResponse: 7,
  /** Sent by a timer, so it says nothing of the round trip. */
  Delay: 8,
  Idle: 9,
} as const;

const FIXED_SIZE = 18;
const PADDING = 3;
const TRAILER_SIZE = 16;

export class Ack {
  /** Every packet below this one has been consumed: the hard ack. */
  firstPacket = 1;
  previousPacket = 0;
  /** Serial of the packet that drew this ack. */
  serial = 0;
  reason = 0;
  /** The soft acks: bit n says that `firstPacket + n` is held. */
  held = 0;
  /** The largest packet that the sender of the ack wants, and its receive window. 0 where it does not say. */
  packetSize = 0;
  window = 0;

  /** Decodes `bytes[at, end)`. False if it is cut short. */
  read(bytes: Buffer, at: number, end: number): boolean {
    if (end - at < FIXED_SIZE) return false;
    const count = bytes[at + 17]!;
    const list = at + FIXED_SIZE;
    if (list + count > end) return false;
    this.firstPacket = readUint32(bytes, at + 4);
    this.previousPacket = readUint32(bytes, at + 8);
    this.serial = readUint32(bytes, at + 12);
    this.reason = bytes[at + 16]!;
    this.held = 0;
    for (let n = 0; n < count && n < WINDOW; n++) this.held |= (bytes[list + n]! & 1) << n;
    const trailer = list + count + PADDING;
    this.packetSize = trailer + 8 > end ? 0 : Math.min(readUint32(bytes, trailer), readUint32(bytes, trailer + 4));
    this.window = trailer + 12 > end ? 0 : readUint32(bytes, trailer + 8);
    return true;
  }

  /** Returns the offset at which the body ends. */
  write(bytes: Buffer, at: number): number {
    const count = 32 - Math.clz32(this.held);
    const list = at + FIXED_SIZE;
    write32(bytes, at, 0);
    write32(bytes, at + 4, this.firstPacket);
    write32(bytes, at + 8, this.previousPacket);
    write32(bytes, at + 12, this.serial);
    bytes[at + 16] = this.reason;
    bytes[at + 17] = count;
    for (let n = 0; n < count + PADDING; n++) bytes[list + n] = n < count ? (this.held >>> n) & 1 : 0;
    const trailer = list + count + PADDING;
    write32(bytes, trailer, this.packetSize);
    write32(bytes, trailer + 4, this.packetSize);
    write32(bytes, trailer + 8, this.window);
    write32(bytes, trailer + 12, 1); // Packets per datagram: no jumbograms.
    return trailer + TRAILER_SIZE;
  }
}
