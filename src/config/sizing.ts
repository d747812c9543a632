/**
 * The cache's dimensions. A value that is stated means what the AFS 3 manual says; the others are derived from the
 * cache's size as in OpenAFS 1.8.
 */
import type { CacheSettings } from './settings.js';

/** `fs getcacheparms` carries the size in a signed 32-bit word. */
export const MAX_BLOCKS = 2 ** 31 - 1;
const MAX_CHUNK_EXPONENT = 20;
const MEMORY_CHUNK_EXPONENT = 13;
/** A copy within AFS needs one chunk to read and one to write. */
const MIN_CHUNKS = 2;
/** A derived chunk size shrinks until a small cache holds this many. */
const FEW_CHUNKS = 16;
/** More than OpenAFS derives, since there the status cache grows on demand. */
const MIN_DERIVED_STAT = 20_000;
const DEFAULT_VOLUMES = 200;

export interface SizingOptions {
  memcache?: boolean;
  blocks?: number;
  files?: number;
  dcache?: number;
  /** An exponent of 2. */
  chunksize?: number;
  stat?: number;
  volumes?: number;
}

type Dimensions = Pick<CacheSettings, 'blocks' | 'chunkBytes' | 'chunks' | 'dcache'>;

export function sizeCache(
  options: SizingOptions,
  cacheinfoBlocks: number,
  notice: (text: string) => void,
): Omit<CacheSettings, 'dir'> {
  let exponent = options.chunksize;
  if (exponent !== undefined && (exponent < 1 || exponent > MAX_CHUNK_EXPONENT)) {
    notice(`-chunksize ${exponent} is not an exponent from 1 to ${MAX_CHUNK_EXPONENT}, so the default is used`);
    exponent = undefined;
  }
  const size = (options.memcache ? sizeMemory : sizeDisk)(options, options.blocks ?? cacheinfoBlocks, exponent);
  if (size.blocks > MAX_BLOCKS) throw new Error(`a cache of ${size.blocks} KiB is over the limit of ${MAX_BLOCKS}`);
  if (size.chunks < MIN_CHUNKS || size.blocks * 1024 < MIN_CHUNKS * size.chunkBytes) {
    throw new Error(
      `the cache must hold at least ${MIN_CHUNKS} chunks of ${size.chunkBytes} bytes. ` +
        'Raise -blocks, -files or -dcache, or lower -chunksize.',
    );
  }
  return {
    kind: options.memcache ? 'memory' : 'disk',
    ...size,
    cacheinfoBlocks,
    stat: options.stat ?? Math.max(MIN_DERIVED_STAT, Math.floor(size.dcache * statPerDcache(size.chunkBytes))),
    volumes: options.volumes ?? DEFAULT_VOLUMES,
  };
}

function sizeMemory(options: SizingOptions, blocks: number, exponent: number | undefined): Dimensions {
  if (options.files !== undefined) {
    throw new Error('-files cannot be combined with -memcache: a memory cache has no files. Leave one out.');
  }
  if (options.dcache !== undefined && options.blocks !== undefined) {
    throw new Error('-blocks cannot be combined with -dcache for a memory cache: each sets its size. Leave one out.');
  }
  // Aims at about 1,024 chunks.
  const derived = Math.min(Math.max(Math.ceil(Math.log2(blocks)) - 1, MEMORY_CHUNK_EXPONENT), MAX_CHUNK_EXPONENT);
  const chunkBytes = 2 ** (exponent ?? (options.dcache === undefined ? derived : MEMORY_CHUNK_EXPONENT));
  const chunks = options.dcache ?? Math.floor((blocks * 1024) / chunkBytes);
  return { blocks: Math.ceil((chunks * chunkBytes) / 1024), chunkBytes, chunks, dcache: chunks };
}

function sizeDisk(options: SizingOptions, blocks: number, exponent: number | undefined): Dimensions {
  const chunkBytes = 2 ** (exponent ?? diskChunkExponent(blocks));
  // Enough files for an average of 32 KiB, and for chunks two thirds full, but no more than there are 4 KiB blocks.
  const wanted = Math.max(1000, blocks / 32, (1.5 * blocks) / Math.max(1, chunkBytes / 1024));
  const chunks = options.files ?? Math.min(Math.floor(wanted), Math.ceil(blocks / 4));
  const dcache = options.dcache ?? Math.min(Math.max(Math.floor(chunks / 2), 2000), 10_000);
  return { blocks, chunkBytes, chunks, dcache };
}

function diskChunkExponent(blocks: number): number {
  if (blocks >= 1_000_000) return 20;
  if (blocks >= 500_000) return 19;
  return Math.max(12, Math.min(18, Math.floor(Math.log2((blocks * 1024) / FEW_CHUNKS))));
}

function statPerDcache(chunkBytes: number): number {
  if (chunkBytes <= 2 ** 13) return 0.25;
  return chunkBytes >= 2 ** 16 ? 1.5 : 1;
}
