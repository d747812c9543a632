/** How time and memory grow with the work, and what starting and idling cost. Each is measured once. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../src/sandbox/client.js';
import type { CellAddresses } from '../src/sandbox/layout.js';
import { onSmallServer, secondsOf, statBesideCopy, unpack } from './far.js';
import { cpuSecondsOf, LONGEST_RUN_MS, MIB, peakMibOf, VOLUME, type Lab } from './lab.js';
import { observe, runCalmly, type Observed } from './steal.js';

export interface ScaleResult {
  work: string;
  seconds: number;
  /** The daemon's largest resident size. */
  peakMib: number;
  /** The share of the CPU time that the host withheld from the timed part. */
  stolen: number;
}

const IDLE_SECONDS = 30;
const FILES_PER_FOLDER = 1000;
const CACHED_CHUNKS = 100_000;
/** Of 1,000 files each, which is more than a cache of the default size holds. */
const FULL_CACHE_FOLDERS = 32;
const PAUSE_WATCH_SECONDS = 8;
const STAT_FOLDERS = 50;
const SLOW_KILOBITS = 500;
const LISTED_FOLDERS = 10;
const UNPACKED_FILES = 200;

type Run = (client: Client, root: string) => Promise<Observed<number>>;

async function runJob(work: string, start: () => Promise<Client>, run: Run) {
  console.error(`${work}...`);
  const client = await start();
  const { value: seconds, stolen } = await run(client, client.volumePath(VOLUME));
  const peakMib = peakMibOf(client.server.pid);
  await client.stop();
  return { value: { work, seconds, peakMib }, stolen };
}

export async function scale(lab: Lab, patience: number, isWanted: (work: string) => boolean): Promise<ScaleResult[]> {
  const jobs: (() => Promise<Observed<Omit<ScaleResult, 'stolen'>>>)[] = [];

  /** Adds a job, which gives the work a new daemon. */
  function measure(work: string, run: Run, args?: string[], cells?: CellAddresses[]) {
    if (isWanted(work)) jobs.push(() => runJob(work, () => lab.startOurs(cells, args), run));
  }

  for (const mib of [410, 4096]) {
    measure(`Copying ${mib} MiB within AFS`, async (client, root) => {
      const name = await lab.makeFile(mib * MIB);
      const copy = join(root, lab.newName());
      await client.output(['mkdir', copy]);
      const seconds = await secondsOf(() =>
        client.output(['cp', join(root, name), copy], { timeoutMs: LONGEST_RUN_MS }),
      );
      await lab.time('read', { path: join(copy, name), bytes: mib * MIB });
      await client.output(['rm', '-r', join(root, name), copy]);
      return seconds;
    });
  }

  for (const count of [20_000, 200_000]) {
    measure(`Walking ${count} files with ls -lR`, async (_, root) => {
      const name = await lab.makeTree(count / FILES_PER_FOLDER, FILES_PER_FOLDER, { bytes: 0 });
      return observe(() => lab.time('list', { dir: join(root, name), count }));
    });
  }

  measure(`The slowest of ${STAT_FOLDERS} cold stats during a large copy`, async (client, root) => {
    const [name, tree] = [await lab.makeFile(512 * MIB), await lab.makeTree(STAT_FOLDERS, 1)];
    const copying = client.output(['cp', join(root, name), join(root, lab.newName())]);
    await sleep(500);
    const [seconds] = await Promise.all([
      observe(() => lab.time('statEach', { dir: join(root, tree), folders: STAT_FOLDERS })),
      copying,
    ]);
    return seconds;
  });

  const besideFarCopy = 'The slowest stat by another client during a far copy, with nine server threads';
  if (isWanted(besideFarCopy)) {
    jobs.push(() =>
      onSmallServer(async (small) => {
        const start = () => small.startOurs(small.relay.cells);
        return runJob(besideFarCopy, start, (client) => statBesideCopy(small, client));
      }),
    );
  }

  for (const storesBehind of [false, true]) {
    const work = `Unpacking ${UNPACKED_FILES} 4 KiB files with tar, far${storesBehind ? ', under fs storebehind' : ''}`;
    measure(work, (client) => unpack(lab, client, UNPACKED_FILES, storesBehind), undefined, lab.relay.cells);
  }

  for (const transfer of ['download', 'upload']) {
    const work = `The slowest ls -l during one ${transfer} at ${SLOW_KILOBITS} kbit/s`;
    const listBeside = async (client: Client, root: string) => {
      const [name, tree] = [await lab.makeFile(32 * MIB), await lab.makeTree(LISTED_FOLDERS, 20)];
      const paths =
        transfer === 'download'
          ? [join(root, name), client.dir]
          : [join(lab.observed, name), join(root, lab.newName())];
      await lab.limitLink(SLOW_KILOBITS);
      const copying = client.output(['cp', ...paths], { timeoutMs: LONGEST_RUN_MS });
      const slowest = await observe(async () => {
        let most = 0;
        for (let folder = 0; folder < LISTED_FOLDERS; folder++) {
          await sleep(1000);
          const listing = await secondsOf(() => client.output(['ls', '-l', join(root, tree, String(folder))]));
          most = Math.max(most, listing.value);
        }
        return most;
      });
      await lab.limitLink(undefined);
      await copying;
      return slowest;
    };
    measure(work, listBeside, undefined, lab.relay.cells);
  }

  const restart = async (client: Client) => (await client.stop(), secondsOf(() => client.start()));
  measure('Mounting with an empty cache', restart);
  measure(
    `Mounting with ${CACHED_CHUNKS} chunks in the cache`,
    async (client, root) => {
      await lab.time('read', {
        path: join(root, await lab.makeFile(CACHED_CHUNKS * 4096)),
        bytes: CACHED_CHUNKS * 4096,
      });
      return restart(client);
    },
    ['-chunksize', '12', '-files', String(2 * CACHED_CHUNKS), '-blocks', '1000000'],
  );

  let manyFiles: Promise<string> | undefined;
  const disturbances = {
    'afsd -restart': (client: Client) => client.output(['afsd', '-restart']),
    'kill -9': async (client: Client) => client.server.signal('SIGKILL'),
  };
  for (const [name, disturb] of Object.entries(disturbances)) {
    const pause: Run = async (client, root) => {
      const tree = await (manyFiles ??= lab.makeTree(FULL_CACHE_FOLDERS, FILES_PER_FOLDER, { bytes: 1024 }));
      await lab.time('search', { dir: join(root, tree), count: FULL_CACHE_FOLDERS * FILES_PER_FOLDER });
      const longest = observe(() => lab.time('longestWait', { dir: root, seconds: PAUSE_WATCH_SECONDS }));
      await sleep(2000);
      await disturb(client);
      return longest.finally(() => client.findServer());
    };
    measure(`The pause at ${name}, with a full cache`, pause, ['-blocks', '1000000']);
  }

  measure(`CPU time used in ${IDLE_SECONDS} idle seconds`, ({ server }) =>
    observe(async () => {
      const before = cpuSecondsOf(server.pid);
      await sleep(IDLE_SECONDS * 1000);
      return cpuSecondsOf(server.pid) - before;
    }),
  );

  const results = await runCalmly(jobs, Date.now() + patience * 60_000);
  return results.map(({ value, stolen }) => ({ ...value, stolen }));
}
