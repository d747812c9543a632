import { rxBinding, type Pcbc } from '../../native/rx.js';
import { WINDOW, type Header, type Packet } from '../packets/packet.js';
import type { Security, Verdict } from '../security.js';
import { BLOCK_SIZE, decryptBlock, encryptBlock, portablePcbc, scheduleKey } from './fcrypt.js';
import { SBOXES } from './sboxes.js';

type SecurityLevel = 'clear' | 'auth' | 'crypt';

export interface RxkadCredential {
  level: SecurityLevel;
  kvno: number;
  /** 8 bytes. */
  sessionKey: Buffer;
  ticket: Buffer;
}

export interface Challenge {
  nonce: number;
  minLevel: number;
}

const SECURITY_INDEX = 2;
const VERSION = 2;
const LEVELS = { clear: 0, auth: 1, crypt: 2 };
const PREFIX_SIZES = { clear: 0, auth: 4, crypt: 8 };
const MAX_TICKET_SIZE = 12_000;

let chosenPcbc: Pcbc | undefined;

function fastestPcbc(): Pcbc {
  if (!chosenPcbc) {
    const binding = rxBinding();
    binding?.loadSboxes(SBOXES);
    chosenPcbc = binding ?? portablePcbc;
  }
  return chosenPcbc;
}

/** Undefined if the packet holds no challenge of the version that we speak. */
export function readChallenge({ bytes, start, length }: Packet): Challenge | undefined {
  if (length < 12 || bytes.readInt32BE(start) !== VERSION) return undefined;
  return { nonce: bytes.readInt32BE(start + 4), minLevel: bytes.readInt32BE(start + 8) };
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeInt32BE(value | 0, 4 * index));
  return bytes;
}

/** The client's side of rxkad on one connection. */
export class Rxkad implements Security {
  readonly index = SECURITY_INDEX;
  readonly prefixSize: number;
  readonly #credential: RxkadCredential;
  readonly #epoch: number;
  readonly #cid: number;
  readonly #pcbc = fastestPcbc();
  readonly #schedule: Int32Array;
  readonly #checksumMask: Buffer;
  readonly #block = Buffer.alloc(BLOCK_SIZE);
  /** Bodies waiting to be encrypted. Chaining is serial within one, so speed comes from doing several abreast. */
  readonly #spans = new Int32Array(2 * WINDOW);
  #spanCount = 0;

  constructor(credential: RxkadCredential, epoch: number, cid: number) {
    const { level, sessionKey, ticket } = credential;
    if (sessionKey.length !== BLOCK_SIZE) throw new Error(`an rxkad session key has ${BLOCK_SIZE} bytes`);
    if (ticket.length > MAX_TICKET_SIZE) throw new Error(`an rxkad ticket has at most ${MAX_TICKET_SIZE} bytes`);
    this.#credential = credential;
    this.#epoch = epoch;
    this.#cid = cid;
    this.prefixSize = PREFIX_SIZES[level];
    this.#schedule = scheduleKey(sessionKey, sessionKey);
    const identity = words(epoch, cid, 0, SECURITY_INDEX);
    this.#pcbc.encrypt(this.#schedule, identity, Int32Array.of(0, identity.length), 1);
    this.#checksumMask = identity.subarray(BLOCK_SIZE);
  }

  /** The body of the response packet. Undefined if the server wants more protection than we give. */
  respond({ nonce, minLevel }: Challenge, callNumbers: readonly number[]): Buffer | undefined {
    const { level, kvno, ticket } = this.#credential;
    if (minLevel > LEVELS[level]) return undefined;
    const secret = [this.#epoch, this.#cid, 0, SECURITY_INDEX, ...callNumbers, nonce + 1, LEVELS[level]];
    const response = words(VERSION, 0, ...secret, kvno, ticket.length);
    const checksum = response.reduce((sum, byte) => (Math.imul(sum, 0x10204081) + byte) | 0, 1000003);
    response.writeInt32BE(checksum, 16);
    this.#pcbc.encrypt(this.#schedule, response, Int32Array.of(8, 4 * secret.length), 1);
    return Buffer.concat([response, ticket]);
  }

  capacity(bodySize: number): number {
    return bodySize - (bodySize % BLOCK_SIZE) - this.prefixSize;
  }

  seal(header: Header, bytes: Buffer, at: number, payloadLength: number): number {
    const { level } = this.#credential;
    header.checksum = this.#checksum(header);
    if (level === 'clear') return payloadLength;

    bytes.writeInt32BE(((header.seq ^ header.callNumber) << 16) | payloadLength, at);
    const used = this.prefixSize + payloadLength;
    const length = level === 'auth' ? Math.max(used, BLOCK_SIZE) : Math.ceil(used / BLOCK_SIZE) * BLOCK_SIZE;
    if (length > used) bytes.fill(0, at + used, at + length);
    if (level === 'auth') {
      encryptBlock(this.#schedule, bytes, at);
    } else {
      bytes.writeInt32BE(0, at + 4);
      this.#spans[2 * this.#spanCount] = at;
      this.#spans[2 * this.#spanCount++ + 1] = length;
    }
    return length;
  }

  finishSealing(bytes: Buffer): void {
    if (this.#spanCount > 0) this.#pcbc.encrypt(this.#schedule, bytes, this.#spans, this.#spanCount);
    this.#spanCount = 0;
  }

  unseal(packet: Packet): Verdict {
    const { level } = this.#credential;
    if (packet.checksum !== this.#checksum(packet)) return 'forged';
    if (level === 'clear') return 'genuine';

    const { bytes, start } = packet;
    const length = level === 'auth' ? packet.length : packet.length - (packet.length % BLOCK_SIZE);
    if (length < BLOCK_SIZE) return 'forged';
    if (level === 'auth') decryptBlock(this.#schedule, bytes, start);
    else this.#pcbc.decrypt(this.#schedule, bytes, start, length);
    const payloadLength = bytes.readUInt16BE(start + 2);
    if (bytes.readUInt16BE(start) !== ((packet.seq ^ packet.callNumber) & 0xffff)) return 'forged';
    if (this.prefixSize + payloadLength > length) return 'forged';
    if (payloadLength === 0 && length > 2 * BLOCK_SIZE) return 'hollow';
    packet.start += this.prefixSize;
    packet.end = packet.start + payloadLength;
    return 'genuine';
  }

  #checksum({ callNumber, channel, seq }: Header): number {
    const block = this.#block;
    block.writeInt32BE(callNumber ^ this.#checksumMask.readInt32BE(0), 0);
    block.writeInt32BE(((channel << 30) | (seq & 0x3fffffff)) ^ this.#checksumMask.readInt32BE(4), 4);
    encryptBlock(this.#schedule, block, 0);
    return block.readUInt16BE(4) || 1;
  }
}
