/** In a virtual machine, the host can withhold the cores for long enough to drown any difference between the clients. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const TOLERABLE_SHARE = 0.04;
const PAUSE_MS = 8000;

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

/** The first try that the host left alone, or else the one that it disturbed least. The values play no part. */
export async function calmest<T>(tries: number, attempt: () => Promise<Observed<T>>): Promise<Observed<T>> {
  let best = await attempt();
  for (let made = 1; made < tries && best.stolen > TOLERABLE_SHARE; made++) {
    await sleep(PAUSE_MS);
    const next = await attempt();
    if (next.stolen < best.stolen) best = next;
  }
  return best;
}
