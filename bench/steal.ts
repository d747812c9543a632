/** In a virtual machine, the host can withhold the cores for long enough to drown any difference between the clients. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const TOLERABLE_SHARE = 0.04;
const PROBE_MS = 700;
const PAUSE_MS = 2000;

function readTicks(): { all: number; stolen: number } {
  // Of these columns, the last is the steal time.
  const ticks = readFileSync('/proc/stat', 'latin1').split(/\s+/, 9).slice(1).map(Number);
  return { all: ticks.reduce((sum, count) => sum + count), stolen: ticks.at(-1)! };
}

export interface Observed<T> {
  value: T;
  /** The share of all CPU time that the host withheld. */
  stolen: number;
}

export async function observe<T>(work: () => Promise<T>): Promise<Observed<T>> {
  const before = readTicks();
  const value = await work();
  const after = readTicks();
  return { value, stolen: (after.stolen - before.stolen) / Math.max(1, after.all - before.all) };
}

/** A host shows that it is busy when it is asked to wake a core often. */
async function isCalm(): Promise<boolean> {
  const { stolen } = await observe(async () => {
    for (const end = Date.now() + PROBE_MS; Date.now() < end;) await sleep(1);
  });
  return stolen <= TOLERABLE_SHARE / 2;
}

/**
 * Does each job once. Until `deadline`, it uses the calm spells for the first jobs that lack a calm result, and the
 * other spells for the last that lack any. Of two results it keeps the less disturbed, whatever their values.
 */
export async function runCalmly<T>(jobs: (() => Promise<Observed<T>>)[], deadline: number): Promise<Observed<T>[]> {
  const results: (Observed<T> | undefined)[] = jobs.map(() => undefined);
  for (;;) {
    const hasTime = Date.now() < deadline;
    let next = results.findIndex((result) => !result || (hasTime && result.stolen > TOLERABLE_SHARE));
    if (next < 0) return results as Observed<T>[];
    if (hasTime && !(await isCalm())) next = results.lastIndexOf(undefined);
    const result = next < 0 ? await sleep(PAUSE_MS, undefined) : await jobs[next]!();
    if (result && result.stolen < (results[next]?.stolen ?? Infinity)) results[next] = result;
  }
}
