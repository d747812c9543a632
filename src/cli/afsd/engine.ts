/** How V8 is set up for a daemon, which must be quick from its start and stay small. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { CacheSettings } from '../../config/settings.js';
import { trimMalloc } from '../../native/system.js';

/** The index of so many chunks, and a pin of as many files, take 50 MiB. */
const MANY_CHUNKS = 100_000;

/**
 * For the command line of a keeper's servers. Young objects take twice this size. The smaller one makes room for a large
 * cache's index, at some cost in speed.
 */
export const engineOptions = ({ chunks }: CacheSettings): string[] => [
  `--max-semi-space-size=${chunks < MANY_CHUNKS ? 16 : 8}`,
];

/**
 * How much garbage may gather, in percent of what is live. On a large machine V8 would allow 300. It is one less for each
 * MiB by which the heap is over `LARGE_HEAP_MIB`, as with a large pin.
 */
const GROWTH = { most: 40, least: 10 };
const LARGE_HEAP_MIB = 125;
const REVIEW_MS = 1000;

/** Node 20 has no middle compiler, and would leave the code for a request slow for its first few thousand runs. */
export function tuneCompiler(): void {
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=15000');
}

/** For when the mount is served. It would only slow a take-over, which makes little garbage. */
export function tuneCollector(): void {
  // Waking other threads to help with a young collection takes longer than the collection.
  setFlagsFromString('--no-parallel-scavenge');
  let lastExcess: number | undefined;
  const review = (): void => {
    const excess = Math.max(0, Math.round(getHeapStatistics().total_heap_size / 2 ** 20) - LARGE_HEAP_MIB);
    if (excess === lastExcess) return;
    lastExcess = excess;
    setFlagsFromString(`--heap-growing-percent=${Math.max(GROWTH.least, GROWTH.most - excess)}`);
    if (excess > 0) trimMalloc();
  };
  review();
  setInterval(review, REVIEW_MS).unref();
}
