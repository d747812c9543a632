import type { Header, Packet } from './packets/packet.js';

/** A hollow packet is sealed as empty but is not: its data is lost. See `PacketSize` for when servers send one. */
export type Verdict = 'genuine' | 'forged' | 'hollow';

/** How a connection protects its data packets. */
export interface Security {
  readonly index: number;
  /** Bytes of a packet's body that come before the payload. */
  readonly prefixSize: number;
  /** The most payload that fits a body of `bodySize`. */
  capacity(bodySize: number): number;
  /**
   * Protects the body at `bytes[at]`, whose payload is in place behind the prefix, and sets the header's checksum.
   * Returns the body's length. Part of the work may be left for `finishSealing`.
   */
  seal(header: Header, bytes: Buffer, at: number, payloadLength: number): number;
  /** Must follow each run of `seal`, a window's worth at most, before those packets leave. */
  finishSealing(bytes: Buffer): void;
  /** Checks a data packet and, if it is genuine, narrows its body to the plain payload. */
  unseal(packet: Packet): Verdict;
}

export const NO_SECURITY: Security = {
  index: 0,
  prefixSize: 0,
  capacity: (bodySize) => bodySize,
  seal: (_header, _bytes, _at, payloadLength) => payloadLength,
  finishSealing: () => undefined,
  unseal: () => 'genuine',
};
