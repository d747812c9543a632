/** Our client beside a rival, which for most rows is afsd.fuse. That holds no token, since it cannot. */
import { resolve } from 'node:path';
import type { Client } from '../src/sandbox/client.js';
import { VOLUME, type Lab } from './lab.js';
import { CEILING_ROWS, ROWS, type Rival, type Row } from './rows.js';
import { observe, runCalmly, type Observed } from './steal.js';
import { estimateRatio, summarize, type Estimate, type Summary } from './summary.js';

export interface Comparison {
  work: string;
  unit: string;
  /** The ratio that we aim for, if there is one. */
  target?: number;
  /** With `--ceilings` this repeats `ceiling`, for programs that read the JSON. */
  ours: Summary;
  ceiling?: Summary;
  rival: Rival;
  /** The rival's figures. */
  stock: Summary;
  ratio: number;
  /** The ratio again, from each run's own pair of rates. Absent with fewer than six runs. */
  paired?: Estimate;
  /** The largest share of the CPU time that the host withheld from a run. */
  stolen: number;
}

interface Effort {
  runs: number;
  /** In minutes. */
  patience?: number;
  /** A built checkout, whose afsd is to be the rival in every row. */
  against?: string;
}

type Sides<T> = Record<'ours' | 'stock', T>;

/** One run of one row, on new data. It gives each side's rate. */
type Job = () => Promise<Observed<Sides<number>>>;

/** The sides take turns at going first. */
async function timeBoth(row: Row, run: number, timers: Sides<() => Promise<number>>): ReturnType<Job> {
  const rates = { value: { ours: 0, stock: 0 }, stolen: 0 };
  for (const side of run % 2 === 0 ? (['ours', 'stock'] as const) : (['stock', 'ours'] as const)) {
    const { value: seconds, stolen } = await observe(timers[side]);
    rates.value[side] = row.amount / seconds;
    rates.stolen = Math.max(rates.stolen, stolen);
  }
  return rates;
}

function jobsOf<R extends Row>(rows: R[], runs: number, runOnce: (row: R, run: number) => ReturnType<Job>): Job[] {
  return rows.flatMap((row) =>
    Array.from({ length: runs }, (_, run) => () => {
      console.error(`${row.work}, run ${run + 1}...`);
      return runOnce(row, run);
    }),
  );
}

/** The rows are all near or all far, and share a pair of clients. Another build does the very same work as ours. */
async function mountJobs(lab: Lab, rows: Row[], { runs, against }: Effort, started: Client[]): Promise<Job[]> {
  if (rows.length === 0) return [];
  const cells = rows[0]!.isFar ? lab.relay.cells : undefined;
  const [client, other] = await Promise.all([
    lab.startOurs(cells),
    against ? lab.startOtherBuild(resolve(against), cells) : lab.startStock(cells),
  ]);
  const builds = typeof other === 'string' ? [client] : [client, other];
  started.push(...builds);
  const [ours, theirs] = [client.volumePath(VOLUME), typeof other === 'string' ? other : other.volumePath(VOLUME)];
  const roots = {
    'afsd.fuse': theirs,
    'the other build': theirs,
    'a public directory': ours,
    'a local disk': lab.workspace.dir,
  };
  let hasToken = false;
  return jobsOf(rows, runs, async (row, run) => {
    if (hasToken !== Boolean(row.isPrivate)) {
      await Promise.all(builds.map((build) => (hasToken ? build.output(['unlog']) : build.login('alice'))));
    }
    hasToken = Boolean(row.isPrivate);
    const timeOurs = await row.prepare(lab, hasToken ? 'private' : '');
    const timeRival = hasToken && !against ? await row.prepare(lab, '') : timeOurs;
    return timeBoth(row, run, { ours: () => timeOurs(ours), stock: () => timeRival(roots[row.rival ?? 'afsd.fuse']) });
  });
}

/** Runs the jobs, which are in the order of their rows, and sums up each row. */
async function summarizeRows(rows: Row[], jobs: Job[], { runs, patience = 0 }: Effort): Promise<Comparison[]> {
  const results = await runCalmly(jobs, Date.now() + patience * 60_000);
  return rows.map(({ work, unit, target, rival = 'afsd.fuse' }, index) => {
    const samples = results.slice(index * runs, (index + 1) * runs);
    const ours = summarize(samples.map(({ value }) => value.ours));
    const stock = summarize(samples.map(({ value }) => value.stock));
    const stolen = Math.max(...samples.map((sample) => sample.stolen));
    const paired = estimateRatio(samples.map(({ value }) => value.ours / value.stock));
    return { work, unit, target, rival, ours, stock, ratio: ours.median / stock.median, paired, stolen };
  });
}

export async function compare(lab: Lab, effort: Effort, isWanted: (work: string) => boolean): Promise<Comparison[]> {
  const { against } = effort;
  const wanted = ROWS.filter(({ work }) => isWanted(work));
  const rows = against ? wanted.map((row): Row => ({ ...row, rival: 'the other build', target: undefined })) : wanted;
  const [near, far] = [rows.filter(({ isFar }) => !isFar), rows.filter(({ isFar }) => isFar)];
  const clients: Client[] = [];
  const jobs = [...(await mountJobs(lab, near, effort, clients)), ...(await mountJobs(lab, far, effort, clients))];
  const comparisons = await summarizeRows([...near, ...far], jobs, effort);
  await Promise.all(clients.map((client) => client.stop()));
  return rows.flatMap((row) => comparisons.filter(({ work }) => work === row.work));
}

export async function compareCeilings(
  lab: Lab,
  effort: Effort,
  isWanted: (work: string) => boolean,
): Promise<Comparison[]> {
  const rows = CEILING_ROWS.filter(({ work }) => isWanted(work));
  if (rows.length === 0) return [];
  const stock = await lab.startStock();
  const jobs = jobsOf(rows, effort.runs, async (row, run) => {
    const timeStock = await row.prepare(lab, '');
    return timeBoth(row, run, { ours: () => row.ceiling(lab), stock: () => timeStock(stock) });
  });
  return (await summarizeRows(rows, jobs, effort)).map((comparison) => ({ ...comparison, ceiling: comparison.ours }));
}
