/** What one large pin costs the daemon and its server. Each step is measured once. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { controlClient } from '../src/control/client.js';
import { waitFor } from '../src/sandbox/wait.js';
import { cpuSecondsOf, LONGEST_RUN_MS, peakMibOf, VOLUME, type Lab } from './lab.js';

export interface PinResult {
  work: string;
  seconds: number;
  /** What the daemon used, and the calls that it made to file servers. */
  cpuSeconds: number;
  calls: number;
  /** Its largest resident size since it started. */
  peakMib: number;
}

const FILES_PER_FOLDER = 100;
const FILE_BYTES = 1024;
const IDLE_SECONDS = 60;
const PATIENCE = { timeoutMs: LONGEST_RUN_MS };

export async function measurePin(lab: Lab, files: number): Promise<PinResult[]> {
  const folders = Math.ceil(files / FILES_PER_FOLDER);
  const count = folders * FILES_PER_FOLDER;
  console.error(`Making ${count} files...`);
  const name = await lab.makeTree(folders, FILES_PER_FOLDER, { bytes: FILE_BYTES });
  const client = await lab.startOurs(undefined, ['-blocks', `${10 * count + 100_000}`, '-files', `${2 * count}`]);
  const call = controlClient(client.socketPath);
  const tree = join(client.volumePath(VOLUME), name);
  const results: PinResult[] = [];

  async function used(): Promise<{ pid: number; cpuSeconds: number; calls: number }> {
    const { pid, servers } = await call('stats');
    const calls = servers.reduce((sum, { kind, calls }) => sum + (kind === 'file' ? calls : 0), 0);
    return { pid, cpuSeconds: cpuSecondsOf(pid), calls };
  }

  async function measure(work: string, run: () => Promise<unknown>, isStart = false): Promise<void> {
    console.error(`${work}...`);
    const before = isStart ? { cpuSeconds: 0, calls: 0 } : await used();
    const began = performance.now();
    await run();
    const seconds = (performance.now() - began) / 1000;
    const { pid, cpuSeconds, calls } = await used();
    const peakMib = peakMibOf(pid);
    results.push({ work, seconds, cpuSeconds: cpuSeconds - before.cpuSeconds, calls: calls - before.calls, peakMib });
  }

  const untilCurrent = (wanted: number): Promise<boolean> =>
    waitFor(
      'the pin to be current',
      async () => (await call('listPins', {})).every(({ state, files }) => state === 'current' && files === wanted),
      PATIENCE,
    );

  await measure(`Pinning ${count} files of 1 KiB`, () => client.output(['fs', 'pin', tree], PATIENCE));
  await untilCurrent(count);
  // The callbacks that the server has no room for are given back.
  await sleep(10_000);
  const { unwatched } = (await call('listPins', {}))[0]!;
  await measure(`${IDLE_SECONDS} idle seconds, with ${unwatched} files unwatched`, () => sleep(IDLE_SECONDS * 1000));
  await measure("Until another client's new file is in the pin", async () => {
    await client.output(['cp', '/etc/passwd', join(lab.observed, name, `${folders - 1}`, 'new')]);
    await untilCurrent(count + 1);
  });
  await client.stop();
  await measure('Mounting with the pin', () => client.start(), true);
  await measure('Checking all of it after that', () => untilCurrent(count + 1));
  const readAll = async (): Promise<void> => {
    const bytes = await client.output(['sh', '-c', "find . -name 'file*' -exec cat {} + | wc -c"], {
      cwd: tree,
      ...PATIENCE,
    });
    if (Number(bytes) !== count * FILE_BYTES) throw new Error(`only ${bytes.trim()} bytes were read`);
  };
  await call('disconnect', { offline: true });
  await measure('Reading all of it offline', readAll);
  await call('disconnect', { offline: false });
  await untilCurrent(count + 1);
  await measure('Reading all of it online', readAll);
  await client.stop();
  return results;
}
