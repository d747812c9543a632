/**
 * Tells whether another client has rewritten a file that lacks bytes, or has only appended to it. A server says only
 * that the data version has risen, so this goes by what an append cannot do to the file as this client last saw it.
 */
import { crc32 } from 'node:zlib';
import type { Principal } from '../../cell/tokens.js';
import { fetchData } from '../../protocol/fetch-data.js';
import type { ChunkCache } from '../chunks/chunk-cache.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Extent, Gap } from './gap.js';
import type { Rescue, RescueStore } from './rescue-store.js';

const SAMPLE_BYTES = 4096;
/** One cuts the file off, and the next fills it. A single one that adds to an empty file is an append. */
const STORES_OF_A_REWRITE = 2;

/** What a file with a gap was like. */
export interface Remnant {
  readonly dataVersion: number;
  readonly wasEmpty: boolean;
  /** The last bytes before the gap, with their CRC-32 if they were cached. */
  readonly sample: Extent & { readonly checksum?: number };
}

export function remnantOf(chunks: ChunkCache, vnode: Vnode, gap: Gap): Remnant {
  const { dataVersion, length } = vnode.status!;
  const end = Math.min(length, gap.start);
  const index = Math.floor(Math.max(0, end - 1) / chunks.chunkBytes);
  const offset = Math.max(end - SAMPLE_BYTES, index * chunks.chunkBytes);
  const bytes = Buffer.alloc(end - offset);
  const isCached = end > 0 && chunks.readAtOnce(vnode, index, offset % chunks.chunkBytes, bytes);
  const sample = { offset, length: bytes.length, checksum: isCached ? crc32(bytes) : undefined };
  return { dataVersion, wasEmpty: length === 0, sample };
}

interface Question {
  vnode: Vnode;
  /** Who reads the file. */
  principal: Principal;
  remnant: Remnant | undefined;
  /** Only one that has all of the lost bytes. */
  rescue: Rescue | undefined;
}

/** False if there is no telling. The caller has validated the status, and shares the vnode's lock. */
export async function isRewritten({ runner }: CacheParts, rescues: RescueStore, question: Question): Promise<boolean> {
  const { vnode, principal, remnant, rescue } = question;
  const status = vnode.status!;
  const fetch = async ({ offset, length }: Extent): Promise<Buffer> => {
    const bytes = Buffer.alloc(length);
    const { value } = await runner.onVolume(vnode.home, principal, fetchData(vnode, offset, bytes));
    return bytes.subarray(0, value.count);
  };
  if (status.dataVersion === (remnant ?? rescue)?.dataVersion) return false;

  if (remnant) {
    const { sample } = remnant;
    if (status.length < sample.offset + sample.length) return true;
    if (sample.checksum !== undefined && crc32(await fetch(sample)) !== sample.checksum) return true;
  }
  if (!rescue) return false;

  let mayBeRefilled = remnant?.wasEmpty === true && status.dataVersion - remnant.dataVersion >= STORES_OF_A_REWRITE;
  for await (const piece of rescues.pieces(rescue)) {
    const [found, lost] = [await fetch(piece), Buffer.concat(piece.data)];
    // Stores of our own that got no answer raise the version too, and leave the start of the lost bytes.
    if (!found.equals(lost)) return mayBeRefilled && !found.equals(lost.subarray(0, found.length));
    mayBeRefilled = false;
  }
  return true;
}
