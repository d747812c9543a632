/** Our client beside afsd.fuse. Neither holds a token, since afsd.fuse cannot. */
import { join } from 'node:path';
import type { Client } from '../src/sandbox/client.js';
import { readLocally, storeBare } from './ceilings.js';
import { MIB, VOLUME, type Lab, type Root } from './lab.js';
import { observe, runCalmly, type Observed } from './steal.js';
import { summarize, type Summary } from './summary.js';

export interface Comparison {
  work: string;
  unit: string;
  /** The ratio that we aim for, if there is one. */
  target?: number;
  ours: Summary;
  stock: Summary;
  ratio: number;
  /** The largest share of the CPU time that the host withheld from a run. */
  stolen: number;
}

interface Row {
  work: string;
  target?: number;
  isFar?: boolean;
  /** Ours then works as alice, in a directory that only she may read. afsd.fuse keeps to a public one. */
  isPrivate?: boolean;
  /** Timed instead of our mount, to show how far the work could go. */
  ceiling?: (lab: Lab) => Promise<number>;
  unit: string;
  amount: number;
  /** Makes new data in the folder `under`, and returns how to time one client on it. */
  prepare(lab: Lab, under: string): Promise<(root: Root) => Promise<number>>;
}

type Work = Pick<Row, 'unit' | 'amount' | 'prepare'>;

const reading = (mib: number, warm = false): Work => ({
  unit: 'MiB/s',
  amount: mib,
  async prepare(lab) {
    const name = await lab.makeFile(mib * MIB);
    return (root) => lab.time('read', { path: join(root, name), bytes: mib * MIB, warm });
  },
});

const writing = (mib: number): Work => ({
  unit: 'MiB/s',
  amount: mib,
  prepare: async (lab) => (root) => {
    const name = lab.newName();
    return lab.time('write', { path: join(root, name), observed: join(lab.observed, name), bytes: mib * MIB });
  },
});

const readingSmall = (count: number, warm = false): Work => ({
  unit: 'files/s',
  amount: count,
  async prepare(lab, under) {
    const name = await lab.makeTree(1, count, { under });
    return (root) => lab.time('readSmall', { dir: join(root, name, '0'), count, warm });
  },
});

const creating = (count: number): Work => ({
  unit: 'files/s',
  amount: count,
  prepare: async (lab, under) => (root) => {
    const name = join(under, lab.newName());
    return lab.time('createSmall', { dir: join(root, name), observed: join(lab.observed, name), count });
  },
});

const listing = (folders: number, count: number): Work => ({
  unit: 'files/s',
  amount: folders * count,
  async prepare(lab, under) {
    const name = await lab.makeTree(folders, count, { under, bytes: 0 });
    return (root) => lab.time('list', { dir: join(root, name), count: folders * count });
  },
});

const seeking = (mib: number, count: number, warm = false): Work => ({
  unit: 'reads/s',
  amount: count,
  async prepare(lab) {
    const name = await lab.makeFile(mib * MIB);
    return (root) => lab.time('readRandom', { path: join(root, name), bytes: mib * MIB, count, warm });
  },
});

const SMALL_FILE_ROWS: Row[] = [
  { work: 'Reading 1,000 cached 4 KiB files', target: 1.5, ...readingSmall(1000, true) },
  { work: 'Reading 300 4 KiB files, cold and far', target: 5, isFar: true, ...readingSmall(300) },
  { work: 'Cold ls -lR', target: 1, ...listing(30, 100) },
  { work: 'Creating 4 KiB files', target: 1, ...creating(1000) },
];

const ROWS: Row[] = [
  { work: 'Cold sequential read', target: 2, ...reading(256) },
  { work: 'Cold sequential read, far', target: 10, isFar: true, ...reading(64) },
  { work: 'Cached read of a large file', target: 5, ...reading(256, true) },
  { work: 'Large write', target: 1.5, ...writing(256) },
  { work: 'Large write, far', isFar: true, ...writing(16) },
  { work: 'Random 4 KiB reads, cold', target: 1, ...seeking(128, 5000) },
  { work: 'Random 4 KiB reads, cached', target: 1, ...seeking(128, 20_000, true) },
  ...SMALL_FILE_ROWS,
  ...SMALL_FILE_ROWS.map((row) => ({ ...row, work: `${row.work}, private`, target: undefined, isPrivate: true })),
];

const CEILING_ROWS: Row[] = [
  {
    work: 'Cached read of a large file, from a local disk',
    ceiling: (lab) => readLocally(lab, 256 * MIB),
    ...reading(256, true),
  },
  { work: 'Large write, with no FUSE and no cache', ceiling: (lab) => storeBare(lab, 256 * MIB), ...writing(256) },
];

type Sides<T> = Record<'ours' | 'stock', T>;

/** Times both clients once, on new data. */
async function runOnce(lab: Lab, row: Row, roots: Sides<Root>, oursFirst: boolean): Promise<Observed<Sides<number>>> {
  const stock = await row.prepare(lab, '');
  const ours = row.isPrivate ? await row.prepare(lab, 'private') : stock;
  const timers = { stock, ours: (root: Root) => row.ceiling?.(lab) ?? ours(root) };
  const rates = { value: { ours: 0, stock: 0 }, stolen: 0 };
  for (const side of oursFirst ? (['ours', 'stock'] as const) : (['stock', 'ours'] as const)) {
    const { value: seconds, stolen } = await observe(() => timers[side](roots[side]));
    rates.value[side] = row.amount / seconds;
    rates.stolen = Math.max(rates.stolen, stolen);
  }
  return rates;
}

/** Gives each run of each row as a job. The rows are all near or all far, and share a pair of clients. */
async function jobsFor(lab: Lab, rows: Row[], runs: number, started: Client[]) {
  if (rows.length === 0) return [];
  const cells = rows[0]!.isFar ? lab.relay.cells : undefined;
  const [client, stock] = await Promise.all([lab.startOurs(cells), lab.startStock(cells)]);
  started.push(client);
  let hasToken = false;
  return rows.flatMap((row) =>
    Array.from({ length: runs }, (_, run) => async () => {
      console.error(`${row.work}, run ${run + 1}...`);
      if (hasToken !== Boolean(row.isPrivate)) await (hasToken ? client.output(['unlog']) : client.login('alice'));
      hasToken = Boolean(row.isPrivate);
      return runOnce(lab, row, { ours: client.volumePath(VOLUME), stock }, run % 2 === 0);
    }),
  );
}

export async function compare(
  lab: Lab,
  { runs, patience = 0, ceilings }: { runs: number; patience?: number; ceilings?: true },
  isWanted: (work: string) => boolean,
): Promise<Comparison[]> {
  const rows = (ceilings ? CEILING_ROWS : ROWS).filter(({ work }) => isWanted(work));
  const [near, far] = [rows.filter(({ isFar }) => !isFar), rows.filter(({ isFar }) => isFar)];
  const clients: Client[] = [];
  const jobs = [...(await jobsFor(lab, near, runs, clients)), ...(await jobsFor(lab, far, runs, clients))];
  const results = await runCalmly(jobs, Date.now() + patience * 60_000);
  await Promise.all(clients.map((client) => client.stop()));
  return rows.map((row) => {
    const { work, unit, target } = row;
    const first = [...near, ...far].indexOf(row) * runs;
    const samples = results.slice(first, first + runs);
    const ours = summarize(samples.map(({ value }) => value.ours));
    const stock = summarize(samples.map(({ value }) => value.stock));
    const stolen = Math.max(...samples.map((sample) => sample.stolen));
    return { work, unit, target, ours, stock, ratio: ours.median / stock.median, stolen };
  });
}
