import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sizeCache, type SizingOptions } from '../../src/config/sizing.js';

const KIB = 1024;
const size = (options: SizingOptions, notices: string[] = []) =>
  sizeCache(options, 100_000, (text) => notices.push(text));

test.each<[SizingOptions, object]>([
  [
    {},
    { kind: 'disk', blocks: 100_000, chunkBytes: 256 * KIB, chunks: 3125, dcache: 2000, stat: 20_000, volumes: 200 },
  ],
  [{ blocks: 500_000 }, { blocks: 500_000, cacheinfoBlocks: 100_000, chunkBytes: 512 * KIB, dcache: 7812 }],
  [{ blocks: 1_000_000 }, { chunkBytes: 1024 * KIB, chunks: 31_250, dcache: 10_000 }],
  [{ chunksize: 13 }, { chunkBytes: 8 * KIB, chunks: 18_750 }],
  [{ blocks: 1024 }, { chunkBytes: 64 * KIB, chunks: 256 }],
  [
    { files: 1_000_000, dcache: 100, stat: 300, volumes: 50 },
    { blocks: 100_000, chunks: 1_000_000, dcache: 100, stat: 300, volumes: 50 },
  ],
  [{ memcache: true }, { kind: 'memory', chunkBytes: 64 * KIB, chunks: 1562, dcache: 1562, blocks: 99_968 }],
  [
    { memcache: true, dcache: 500 },
    { chunkBytes: 8 * KIB, chunks: 500, blocks: 4000 },
  ],
  [{ memcache: true, dcache: 500, chunksize: 14 }, { blocks: 8000 }],
  [
    { memcache: true, blocks: 100, chunksize: 14 },
    { chunks: 6, blocks: 96 },
  ],
])('%j gives %j', (options, expected) => {
  expect(size(options)).toMatchObject(expected);
});

test.each([0, -3, 21])('-chunksize %i means the default, and says so', (chunksize) => {
  const notices: string[] = [];
  expect(size({ chunksize }, notices)).toEqual(size({}));
  expect(notices).toEqual([expect.stringContaining(`-chunksize ${chunksize}`)]);
});

test.each<[SizingOptions, string]>([
  [{ memcache: true, files: 100 }, '-files cannot be combined with -memcache'],
  [{ memcache: true, blocks: 1000, dcache: 100 }, '-blocks cannot be combined with -dcache'],
  [{ blocks: 1000, chunksize: 20 }, 'at least 2 chunks'],
  [{ memcache: true, dcache: 10_000_000, chunksize: 20 }, 'over the limit'],
])('%j is refused', (options, message) => {
  expect(() => size(options)).toThrow(message);
});

test('derived chunks can fill the cache, which never exceeds its stated size', () => {
  const property = fc.property(fc.integer({ min: 16, max: 2 ** 31 - 1 }), fc.boolean(), (blocks, memcache) => {
    const cache = size({ blocks, memcache });
    expect(cache.blocks).toBeLessThanOrEqual(blocks);
    expect(cache.chunks * cache.chunkBytes).toBeGreaterThanOrEqual(cache.blocks * KIB);
    expect(cache.stat).toBeGreaterThanOrEqual(20_000);
  });
  fc.assert(property, { seed: 7003 });
});
