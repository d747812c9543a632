/** fcrypt in TypeScript: the cipher when there is no binding, and the reference for the one in C. */
import type { Pcbc } from '../../native/rx.js';
import { SBOXES } from './sboxes.js';

export const BLOCK_SIZE = 8;
const ROUNDS = 16;

/** Each S-box with its output already moved to its place in the word and rotated. */
const TABLES = Int32Array.from(SBOXES, (value, index) => {
  const word = value << ([8, 0, 16, 24][index >> 8] ?? 0);
  return (word >>> 5) | (word << 27);
});

/** Gives the 16 round keys followed by the two words of the IV. */
export function scheduleKey(key: Buffer, iv: Buffer): Int32Array {
  const schedule = new Int32Array(ROUNDS + 2);
  let bits = key.reduce((sum, byte) => (sum << 7n) | BigInt(byte >> 1), 0n);
  for (let round = 0; round < ROUNDS; round++) {
    schedule[round] = Number(BigInt.asIntN(32, bits));
    bits = BigInt.asUintN(56, (bits >> 11n) | (bits << 45n));
  }
  schedule.set([iv.readInt32BE(0), iv.readInt32BE(4)], ROUNDS);
  return schedule;
}

function mix(word: number): number {
  return (
    (TABLES[word >>> 24] ?? 0) ^
    (TABLES[256 + ((word >>> 16) & 255)] ?? 0) ^
    (TABLES[512 + ((word >>> 8) & 255)] ?? 0) ^
    (TABLES[768 + (word & 255)] ?? 0)
  );
}

/** Encrypts one block in place, without chaining. */
export function encryptBlock(schedule: Int32Array, bytes: Buffer, at: number): void {
  let left = bytes.readInt32BE(at);
  let right = bytes.readInt32BE(at + 4);
  for (let round = 0; round < ROUNDS; round += 2) {
    left ^= mix(right ^ (schedule[round] ?? 0));
    right ^= mix(left ^ (schedule[round + 1] ?? 0));
  }
  bytes.writeInt32BE(left, at);
  bytes.writeInt32BE(right, at + 4);
}

/** Decrypts one block in place, without chaining. */
export function decryptBlock(schedule: Int32Array, bytes: Buffer, at: number): void {
  let left = bytes.readInt32BE(at);
  let right = bytes.readInt32BE(at + 4);
  for (let round = ROUNDS - 1; round > 0; round -= 2) {
    right ^= mix(left ^ (schedule[round] ?? 0));
    left ^= mix(right ^ (schedule[round - 1] ?? 0));
  }
  bytes.writeInt32BE(left, at);
  bytes.writeInt32BE(right, at + 4);
}

/** PCBC: each block is chained to the plaintext XOR the ciphertext of the one before. */
function chain(schedule: Int32Array, bytes: Buffer, start: number, length: number, encrypting: boolean): void {
  let chainLeft = schedule[ROUNDS] ?? 0;
  let chainRight = schedule[ROUNDS + 1] ?? 0;
  for (let at = start; at < start + length; at += BLOCK_SIZE) {
    const left = bytes.readInt32BE(at);
    const right = bytes.readInt32BE(at + 4);
    if (!encrypting) decryptBlock(schedule, bytes, at);
    bytes.writeInt32BE(bytes.readInt32BE(at) ^ chainLeft, at);
    bytes.writeInt32BE(bytes.readInt32BE(at + 4) ^ chainRight, at + 4);
    if (encrypting) encryptBlock(schedule, bytes, at);
    chainLeft = left ^ bytes.readInt32BE(at);
    chainRight = right ^ bytes.readInt32BE(at + 4);
  }
}

export const portablePcbc: Pcbc = {
  encrypt(schedule, bytes, spans, count) {
    for (let i = 0; i < count; i++) chain(schedule, bytes, spans[2 * i] ?? 0, spans[2 * i + 1] ?? 0, true);
  },
  decrypt(schedule, bytes, start, length) {
    chain(schedule, bytes, start, length, false);
  },
};
