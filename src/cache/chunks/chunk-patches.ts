/** What our own stores do to a file's cached chunks. */
import type { DirtyData, Run } from '../writing/dirty-data.js';
import type { ChunkPatch } from './chunk-cache.js';

/** Past this many chunks, a store that barely touches each one drops them: rewriting them all would hold us up. */
const FEW_CHUNKS = 8;
const SMALL_CHUNK_BYTES = 65536;

interface Touch {
  /** Where in the chunk the first written byte is. */
  first: number;
  bytes: number;
}

interface Store {
  data: DirtyData;
  runs: readonly Run[];
  oldLength: number;
  newLength: number;
}

export function patchOfStore({ data, runs, oldLength, newLength }: Store, chunkBytes: number): ChunkPatch {
  const touches = new Map<number, Touch>();
  for (const { offset, length } of runs) {
    for (let at = offset; at < offset + length;) {
      const index = Math.floor(at / chunkBytes);
      const bytes = Math.min(offset + length, (index + 1) * chunkBytes) - at;
      const touch = touches.get(index) ?? { first: at % chunkBytes, bytes: 0 };
      touches.set(index, { first: touch.first, bytes: touch.bytes + bytes });
      at += bytes;
    }
  }
  const lengthIn = (index: number, fileLength: number): number =>
    Math.max(0, Math.min(chunkBytes, fileLength - index * chunkBytes));

  // A few bytes added to a long last chunk leave it a true beginning, which is not worth rewriting for each line.
  for (const [index, { first, bytes }] of touches) {
    const old = lengthIn(index, oldLength);
    if (first >= old && old > SMALL_CHUNK_BYTES && bytes < old / 8 && first + bytes < chunkBytes) touches.delete(index);
  }

  return {
    touched: () => touches.keys(),
    rebuild(index, scratch, readOld) {
      const { first, bytes } = touches.get(index)!;
      const length = lengthIn(index, newLength);
      if (bytes < length) {
        if (touches.size > FEW_CHUNKS && bytes < length / 8 && first + bytes < length) return 0;
        const old = lengthIn(index, oldLength);
        if (old > 0 && readOld() < old) return 0;
        scratch.fill(0, old, length);
      }
      data.overlay(index * chunkBytes, scratch.subarray(0, length));
      return length;
    },
  };
}

export function patchOfTruncation(length: number, chunkBytes: number): ChunkPatch {
  return {
    touched: (cached) => [...cached].filter((index) => (index + 1) * chunkBytes > length),
    rebuild: (index, _scratch, readOld) => (index * chunkBytes < length ? Math.min(readOld(), length % chunkBytes) : 0),
  };
}

/** For a store of no bytes. */
export const EMPTY_PATCH: ChunkPatch = { touched: () => [], rebuild: () => 0 };
