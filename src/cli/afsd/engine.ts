/** How V8 is set up for a daemon, which must be quick from its start and stay small. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { trimMalloc } from '../../native/system.js';

/** For the command line of a keeper's servers. Young objects then take 16 MiB, and not 32 or more. */
export const ENGINE_OPTIONS = ['--max-semi-space-size=8'];

/** How much garbage may gather, in percent of what is live. On a large machine V8 would allow 300. */
const GROWTH = { usual: 40, whenLarge: 10 };
const LARGE_HEAP_BYTES = 120 * 2 ** 20;
const REVIEW_MS = 1000;

/** Node 20 has no middle compiler, and would leave the code for a request slow for its first few thousand runs. */
export function tuneCompiler(): void {
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=15000');
}

/** For when the mount is served. It would only slow a take-over, which makes little garbage. */
export function tuneCollector(): void {
  // Waking other threads to help with a young collection takes longer than the collection.
  setFlagsFromString('--no-parallel-scavenge');
  let [growth, heapBytes] = [0, 0];
  const review = (): void => {
    const before = heapBytes;
    heapBytes = getHeapStatistics().total_heap_size;
    const isLarge = heapBytes > LARGE_HEAP_BYTES;
    if (isLarge && heapBytes !== before) trimMalloc();
    const due = isLarge ? GROWTH.whenLarge : GROWTH.usual;
    if (due !== growth) setFlagsFromString(`--heap-growing-percent=${(growth = due)}`);
  };
  review();
  setInterval(review, REVIEW_MS).unref();
}
