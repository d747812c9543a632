/** What the benchmark does with its timings. The lab is a stand-in, since real runs take minutes. */
import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { compare, compareCeilings } from '../../bench/compare.js';
import { scale } from '../../bench/scale.js';
import { estimateRatio } from '../../bench/summary.js';
import { scopedWorkspace, uniqueName } from '../support/index.js';

const STOLEN = 0.25;
const STOCK_SECONDS = 4;

vi.mock('node:timers/promises', () => ({ setTimeout: async () => {} }));
vi.mock('../../bench/steal.js', async (original) => ({
  ...(await original()),
  observe: async (work) => ({ value: await work(), stolen: STOLEN }),
}));

/** Work takes STOCK_SECONDS through afsd.fuse, and one second anywhere else. */
function fakeLab() {
  const client = { server: { pid: process.pid }, volumePath: () => '/ours', stop: async () => {} };
  return {
    workspace: scopedWorkspace(),
    relay: { cells: [] },
    newName: () => uniqueName('n'),
    makeFile: async () => 'file',
    startOurs: vi.fn(async () => client),
    startStock: async () => '/stock',
    async time(workload, { path }) {
      if (workload === 'makeFile') writeFileSync(path, '');
      return path.startsWith('/stock') ? STOCK_SECONDS : 1;
    },
  };
}

test('near and far rows keep their order, and each gets its own figures', async () => {
  const rows = await compare(fakeLab(), { runs: 2 }, (work) => /^Cold sequential|^Cached read/.test(work));
  expect(rows.map(({ work, ours, ratio }) => [work, ours.median, ratio])).toEqual([
    ['Cold sequential read', 256, STOCK_SECONDS],
    ['Cached read of a large file', 256, STOCK_SECONDS],
    ['Cold sequential read, far', 64, STOCK_SECONDS],
  ]);
});

test('a ceiling is reported under its own name too, and starts no mount of ours', async () => {
  const lab = fakeLab();
  const rows = await compareCeilings(lab, { runs: 2 }, (work) => work.includes('local disk'));
  expect(rows).toMatchObject([{ ceiling: { median: 256 }, ours: { median: 256 }, ratio: STOCK_SECONDS }]);
  expect(lab.startOurs).not.toHaveBeenCalled();
});

test('the interval of a ratio is that of the t-test on its logarithms', () => {
  // These have a mean of 1 and a standard error of the square root of 1/5, and t is 2.571 for six.
  const { mean, low, high } = estimateRatio([0, 2, 0, 2, 0, 2].map(Math.exp));
  const margin = 2.571 / Math.sqrt(5);
  expect([mean, low, high].map(Math.log)).toEqual([1, 1 - margin, 1 + margin].map((log) => expect.closeTo(log, 2)));
  expect(estimateRatio([1, 2])).toBeUndefined();
});

test('the idle row measures what the host withheld', async () => {
  expect(await scale(fakeLab(), 0, (work) => work.includes('idle'))).toMatchObject([{ stolen: STOLEN }]);
});
