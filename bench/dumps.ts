/** Our `vos dump` and `vos restore` beside OpenAFS's, on one volume. */
import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SERVER_CONFIG } from '../src/sandbox/host.js';
import { LONGEST_RUN_MS, MIB, peakMibOf, VOLUME, type Lab } from './lab.js';
import { summarize, type Summary } from './summary.js';

const POLL_MS = 20;
const COPY = 'bench.copy';

export interface DumpFigures {
  mibPerSecond: Summary;
  cpuMsPerMib: number;
  peakMib: number;
}

export interface DumpResult {
  work: string;
  ours: DumpFigures;
  stock: DumpFigures;
}

interface Row {
  work: string;
  /** A shell command, in which `timed` stands for vos. */
  script: string;
  /** Whether the restored volume is there beforehand. */
  overwrites?: boolean;
}

const RESTORE = `timed restore $SERVER b ${COPY}`;
const ROWS: Row[] = [
  { work: 'Dump to a file', script: `timed dump ${VOLUME} -file out` },
  { work: 'Dump to a pipe', script: `timed dump ${VOLUME} | cat > out` },
  { work: 'Dump to a file, encrypted', script: `timed dump ${VOLUME} -file out -encrypt` },
  { work: 'Restore from a file', script: `${RESTORE} in` },
  { work: 'Restore from a pipe', script: `cat in | ${RESTORE}` },
  { work: 'Restore from a file, encrypted', script: `${RESTORE} in -encrypt` },
  { work: 'Overwrite from a file', script: `${RESTORE} in -overwrite full`, overwrites: true },
  { work: 'Overwrite from a pipe', script: `cat in | ${RESTORE} -overwrite full`, overwrites: true },
];

export async function compareDumps(lab: Lab, mib: number, runs: number, isWanted: (work: string) => boolean) {
  const { layout, home } = lab.sandbox;
  const server = home.fileServers[0]!;
  const client = await lab.startOurs();
  await client.login('admin');
  const inFolder = (name: string): string => join(client.dir, name);
  await lab.makeFile(mib * MIB);
  await home.vos('dump', VOLUME, '-file', inFolder('in'));
  const bytes = statSync(inFolder('in')).size;
  const config = join(layout.home.dir, home.databaseServers[0]!, SERVER_CONFIG);
  const commands = { ours: 'vos "$@"', stock: `${layout.stockDir}/usr/bin/vos "$@" -localauth -config ${config}` };

  async function runOnce({ work, script, overwrites }: Row, tool: keyof typeof commands) {
    if (overwrites) await home.vos('restore', server, 'b', COPY, inFolder('in'));
    // What an earlier run wrote would otherwise go to the disk during this one.
    await client.output(['sync', '--file-system', client.dir], { timeoutMs: LONGEST_RUN_MS });
    const launch = `sh -c 'echo $$ > pid; exec ${commands[tool]} 2>&3' sh "$@"`;
    const timed = `timed() { { time ${launch}; } 3>&2 2> times; }`;
    let peakMib = 0;
    const watch = setInterval(() => {
      try {
        peakMib = Math.max(peakMib, peakMibOf(Number(readFileSync(inFolder('pid'), 'latin1'))));
      } catch {
        // It has not started, or has ended.
      }
    }, POLL_MS);
    const options = { cwd: client.dir, env: { SERVER: server, TIMEFORMAT: '%R %U %S' }, timeoutMs: LONGEST_RUN_MS };
    await client
      .output(['bash', '--norc', '-o', 'pipefail', '-ec', `${timed}; ${script}`], options)
      .finally(() => clearInterval(watch));
    const [seconds = 0, user = 0, system = 0] = readFileSync(inFolder('times'), 'latin1').split(' ').map(Number);
    if (!(seconds > 0)) throw new Error(`${work}: the shell gave no time for ${tool}`);

    const isRestore = script.includes(RESTORE);
    const moved = isRestore
      ? Number(/dump_size: (\d+)/.exec(await home.vos('size', COPY, '-dump'))![1])
      : statSync(inFolder('out')).size;
    // A dump holds its volume's name twice.
    if (moved !== bytes + (isRestore ? 2 * (COPY.length - VOLUME.length) : 0)) {
      throw new Error(`${work}: ${tool} moved ${moved} of ${bytes} bytes`);
    }
    if (isRestore) await home.vos('remove', '-id', COPY);
    for (const name of ['out', 'pid']) rmSync(inFolder(name), { force: true });
    return { mibPerSecond: mib / seconds, cpuMsPerMib: (1000 * (user + system)) / mib, peakMib };
  }

  const results: DumpResult[] = [];
  for (const row of ROWS.filter(({ work }) => isWanted(work))) {
    const samples = { ours: [], stock: [] } as Record<keyof typeof commands, Awaited<ReturnType<typeof runOnce>>[]>;
    for (let run = 0; run < runs; run++) {
      for (const tool of ['ours', 'stock'] as const) samples[tool].push(await runOnce(row, tool));
    }
    const figures = (tool: keyof typeof commands): DumpFigures => ({
      mibPerSecond: summarize(samples[tool].map((sample) => sample.mibPerSecond)),
      cpuMsPerMib: summarize(samples[tool].map((sample) => sample.cpuMsPerMib)).median,
      peakMib: Math.max(...samples[tool].map((sample) => sample.peakMib)),
    });
    results.push({ work: row.work, ours: figures('ours'), stock: figures('stock') });
  }
  return results;
}
