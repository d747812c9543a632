/** How fast chunks come into the cache with no FUSE in the way, and what that costs us and the file server in CPU. */
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '../src/sandbox/client.js';
import { cpuSecondsOf, MIB, VOLUME, type Lab } from './lab.js';
import { summarize, type Summary } from './summary.js';

export interface ChunkResult {
  cache: 'disk' | 'memory';
  level: string;
  chunkKib: number;
  mibPerSecond: Summary;
  /** Medians. */
  ourCpuMsPerMib: number;
  serverCpuMsPerMib: number;
}

const FILE_MIB = 128;
const EXPONENTS = [13, 16, 18, 20];

export async function fetchChunks(lab: Lab, runs: number): Promise<ChunkResult[]> {
  const name = await lab.makeFile(FILE_MIB * MIB);
  const user = new Client(lab.workspace, lab.sandbox.layout);
  await user.kinit('alice');
  const server = lab.sandbox.home.fileHosts[0]!.pids[0]!;

  async function fetchOnce(memcache: boolean, level: string, chunksize: number) {
    const cacheDir = mkdtempSync(join(user.cacheDir, 'run-'));
    const options = { confDir: user.confDir, cacheDir, memcache, chunksize, blocks: 4 * FILE_MIB * 1024 };
    const script = join(import.meta.dirname, 'fetch.mjs');
    const before = cpuSecondsOf(server);
    const printed = await user.output([
      process.execPath,
      script,
      JSON.stringify({ options, level, volume: VOLUME, name }),
    ]);
    const serverSeconds = cpuSecondsOf(server) - before;
    rmSync(cacheDir, { recursive: true });
    return { ...(JSON.parse(printed) as { seconds: number; cpuSeconds: number }), serverSeconds };
  }

  const results: ChunkResult[] = [];
  for (const cache of ['disk', 'memory'] as const) {
    for (const level of ['clear', 'auth', 'crypt']) {
      console.error(`Fetching chunks into a ${cache} cache at level ${level}...`);
      for (const exponent of EXPONENTS) {
        const samples: Awaited<ReturnType<typeof fetchOnce>>[] = [];
        while (samples.length < runs) samples.push(await fetchOnce(cache === 'memory', level, exponent));
        const perMib = (seconds: number[]): number => (1000 * summarize(seconds).median) / FILE_MIB;
        results.push({
          cache,
          level,
          chunkKib: 2 ** exponent / 1024,
          mibPerSecond: summarize(samples.map(({ seconds }) => FILE_MIB / seconds)),
          ourCpuMsPerMib: perMib(samples.map(({ cpuSeconds }) => cpuSeconds)),
          serverCpuMsPerMib: perMib(samples.map(({ serverSeconds }) => serverSeconds)),
        });
      }
    }
  }
  return results;
}
