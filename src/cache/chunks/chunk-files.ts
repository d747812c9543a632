/**
 * Reading a chunk's file: the data, then a CRC-32 for every 16 KiB of it, so that a small read checks little more than it
 * wants. The sums are seeded with the chunk's random id, so a file under another's name fails too. Any failure of the
 * disk is a miss, since the server still has the data.
 */
import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import { crc32, readResident, Residence } from '../../native/system.js';
import { buffers } from '../buffer-pool.js';
import type { Stored } from './chunk-store.js';

export const BLOCK_BYTES = 16384;
const NOTHING = Buffer.alloc(0);

const blocksIn = (length: number): number => Math.ceil(length / BLOCK_BYTES);
export const sumBytesFor = (length: number): number => blocksIn(length) * 4;

function sumOf(id: number, block: number, bytes: Buffer, start: number): number {
  return crc32(bytes.subarray(start, start + BLOCK_BYTES), (id + block) >>> 0);
}

export function sumsOf(id: number, data: Buffer): Buffer {
  const sums = Buffer.alloc(sumBytesFor(data.length));
  for (let block = 0; block * 4 < sums.length; block++) {
    sums.writeUInt32BE(sumOf(id, block, data, block * BLOCK_BYTES), block * 4);
  }
  return sums;
}

/** Two parts of a file to fill: whole blocks from `start`, and the sums unless they are known. */
type Parts = [path: string, blocks: Buffer, start: number, sums: Buffer, sumsAt: number];

/** A way to read them, which gives whether it has. */
type Way<T> = (...parts: Parts) => boolean | T;

/** On this thread if they are in memory, and otherwise on another. */
export const withoutWaiting: Way<Promise<boolean>> = (...parts) =>
  readResident(...parts) === Residence.Read || readElsewhere(...parts);

/** Only if they are in memory. On a system that cannot tell, the disk is waited for. */
export const ifResident: Way<never> = (...parts) => {
  const outcome = readResident(...parts);
  return outcome === Residence.CannotTell ? readHere(...parts) : outcome === Residence.Read;
};

async function readElsewhere(...[path, blocks, start, sums, sumsAt]: Parts): Promise<boolean> {
  const file = await open(path).catch(() => undefined);
  const fill = async (part: Buffer, at: number): Promise<boolean> =>
    part.length === 0 || (await file!.read(part, 0, part.length, at)).bytesRead === part.length;
  try {
    return file !== undefined && (await fill(blocks, start)) && (await fill(sums, sumsAt));
  } catch {
    return false;
  } finally {
    file?.close().catch(() => undefined);
  }
}

function readHere(...[path, blocks, start, sums, sumsAt]: Parts): boolean {
  let fd: number | undefined;
  const fill = (part: Buffer, at: number): boolean => readSync(fd!, part, 0, part.length, at) === part.length;
  try {
    fd = openSync(path, 'r');
    return fill(blocks, start) && fill(sums, sumsAt);
  } catch {
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export class ChunkFiles {
  readonly #folder: string;
  readonly #sums: LRUCache<number, Buffer>;

  constructor(folder: string, sumsKept: number) {
    this.#folder = folder;
    this.#sums = new LRUCache({ max: sumsKept });
  }

  pathOf(id: number): string {
    return `${this.#folder}/${id.toString(16).padStart(12, '0')}.chunk`;
  }

  forget(id: number): void {
    this.#sums.delete(id);
  }

  /** Fills `target` from `offset` in the chunk, and gives whether those bytes are sound. */
  read<T extends Promise<boolean>>({ id, length }: Stored, offset: number, target: Buffer, way: Way<T>): boolean | T {
    const start = offset - (offset % BLOCK_BYTES);
    const end = Math.min(length, blocksIn(offset + target.length) * BLOCK_BYTES);
    const blocks = end - start === target.length ? target : buffers.take(end - start);
    const known = this.#sums.get(id);
    const sums = known ?? Buffer.alloc(sumBytesFor(length));
    const check = (isRead: boolean): boolean => {
      let isSound = isRead;
      for (let at = 0, block = start / BLOCK_BYTES; isSound && at < blocks.length; at += BLOCK_BYTES, block++) {
        isSound = sumOf(id, block, blocks, at) === sums.readUInt32BE(block * 4);
      }
      // A chunk of one block is mostly read once, and a walk of many would fill the memory with their sums.
      if (isSound && !known && length > BLOCK_BYTES) this.#sums.set(id, sums);
      if (blocks === target) return isSound;
      if (isSound) blocks.copy(target, 0, offset - start);
      buffers.give(blocks);
      return isSound;
    };
    const outcome = way(this.pathOf(id), blocks, start, known ? NOTHING : sums, length);
    return typeof outcome === 'boolean' ? check(outcome) : (outcome.then(check) as T);
  }
}
