/** A move or a release is interrupted, killed or loses a server at one step after another, each on its own volume. */
import { readFile } from 'node:fs/promises';
import { beforeAll, describe, expect, test } from 'vitest';
import { backUpVolume } from '../../src/admin/vos/backup.js';
import type { Vos } from '../../src/admin/vos/context.js';
import { fetchRecord } from '../../src/admin/vos/vldb/entries.js';
import { Interrupted } from '../../src/admin/vos/errors.js';
import { moveVolume } from '../../src/admin/vos/move.js';
import { releaseVolume } from '../../src/admin/vos/release.js';
import { addSite } from '../../src/admin/vos/vldb/sites.js';
import { withTransaction } from '../../src/admin/vos/transaction.js';
import { controlClient } from '../../src/control/client.js';
import { parsePartition, partitionName } from '../../src/protocol/admin/partition.js';
import { request } from '../../src/protocol/rpc.js';
import type { Place } from '../../src/protocol/admin/vl-admin.js';
import { Attach, VolOp, VOLSER_SERVICE } from '../../src/protocol/admin/volser.js';
import { startVosCell, type VosCell } from './cell.js';
import { applyRemedies, holdAt, inGroups, must, newVolume, run, type Operation, type TestVolume } from './steps.js';

let cell: VosCell;
let home: Place, away: Place, further: Place, sameServer: Place;

const [OLD, NEW] = ['the old version', 'the new version'];
const words = ({ address, partition }: Place) => `${address} ${partitionName(partition)}`;

beforeAll(async () => {
  cell = await startVosCell({ fileServers: 3 });
  [home, away, further] = cell.home.fileServers.map((address) => ({ address, partition: 1 })) as [Place, Place, Place];
  sameServer = { address: home.address, partition: 0 };
});

interface Job {
  prepare(vos: Vos): Promise<TestVolume>;
  operation(volume: TestVolume): Operation;
  stockLine(volume: TestVolume): string;
  /** Where the volumes are once the job is done, as `listvldb` has them. */
  finalSites(): string[];
}

const move = (to: () => Place): Job => ({
  async prepare(vos) {
    const volume = await newVolume(cell, vos, home);
    await volume.write(NEW);
    await backUpVolume(vos, await fetchRecord(vos, volume.id));
    return volume;
  },
  operation:
    ({ id }) =>
    (vos) =>
      moveVolume(vos, { id, from: home, to: to(), live: false }),
  stockLine: ({ name }) => `move ${name} ${words(home)} ${words(to())}`,
  finalSites: () => [`${words(to())} RW`],
});

const release = (sites: () => Place[]): Job => ({
  async prepare(vos) {
    const volume = await newVolume(cell, vos, home);
    await volume.write(OLD);
    for (const site of sites()) await addSite(vos, site, volume.id, { valid: false });
    await releaseVolume(vos, volume.id, false);
    await volume.write(NEW);
    return volume;
  },
  operation:
    ({ id }) =>
    (vos) =>
      releaseVolume(vos, id, false),
  stockLine: ({ name }) => `release ${name}`,
  finalSites: () => [`${words(home)} RW`, ...sites().map((site) => `${words(site)} RO`)],
});

const JOBS = {
  'a move': move(() => away),
  'a move within one server': move(() => sameServer),
  'a release to a clone and a replica': release(() => [home, away]),
  'a release to two replicas': release(() => [away, further]),
  'a release to one replica': release(() => [away]),
};
type JobName = keyof typeof JOBS;

async function prepare(job: Job, count: number): Promise<TestVolume[]> {
  let volumes: TestVolume[] = [];
  await must(async (vos) => (volumes = await inGroups(Array(count).fill(0), () => job.prepare(vos))));
  return volumes;
}

const knownSteps = new Map<Job, string[]>();

/** One volume for each step of the job, or for every `stride`th. AFSD_EVERY_STEP=1 skips none, at twice the cost. */
async function casesOf(job: Job, stride: number) {
  if (!knownSteps.has(job)) knownSteps.set(job, (await must(job.operation((await prepare(job, 1))[0]!))).steps);
  const steps = [...knownSteps.get(job)!.entries()];
  expect(steps.length).toBeGreaterThan(12);
  const chosen = steps.filter(([step]) => process.env.AFSD_EVERY_STEP || step % stride === 0);
  const volumes = await prepare(job, chosen.length);
  return chosen.map(([step, name], at) => ({ job, volume: volumes[at]!, step, label: `before step ${step}, ${name}` }));
}
type Case = Awaited<ReturnType<typeof casesOf>>[number];

/** The sites of each entry, and whether clients use them, by OpenAFS's vos. */
async function listEntries() {
  const blocks = (await cell.must('listvldb -quiet')).split('\n\n').map((block) => block.trim());
  const siteOf = ([, address, partition, type, remark]: string[]) => ({
    site: `${address} ${partition} ${type}`,
    isInUse: !/Old|Not/.test(remark!),
    place: { address: address!, partition: parsePartition(partition!)! },
    type,
  });
  const sitesOf = (block: string) => [...block.matchAll(/server (\S+) partition (\S+) (R.) Site(.*)/g)].map(siteOf);
  return new Map(blocks.map((text) => [text.split(' ')[0]!, { text, sites: sitesOf(text) }]));
}

/** The versions of the file that the server finds in a dump of the volume. */
function versionsAt(vos: Vos, place: Place, id: number) {
  return withTransaction(vos, place, id, Attach.BUSY, async (transaction) => {
    const connection = vos.session.connect(place.address, VOLSER_SERVICE);
    const dump = await connection.call([request(VolOp.Dump).words([transaction.id, 0]).finish()]);
    return dump.toString('latin1').match(/the \w+ version/g);
  });
}

/** Each site in use has a whole version of the volume, and a volume with replicas has one in use. */
async function expectWhole(cases: Case[], { isDone }: { isDone: boolean }) {
  const entries = await listEntries();
  await must(async (vos) => {
    for (const { job, volume, label } of cases) {
      const { text, sites } = entries.get(volume.name)!;
      const inUse = sites.filter(({ isInUse }) => isInUse);
      expect(text, label).not.toMatch(isDone ? /LOCKED|release/ : /LOCKED/);
      expect(inUse.length, `${label}\n${text}`).toBeGreaterThanOrEqual(Math.min(2, job.finalSites().length));
      for (const { type, place, site } of inUse) {
        const versions = await versionsAt(vos, place, volume.id + (type === 'RO' ? 1 : 0));
        expect(versions, `${label}, ${site}`).toEqual([isDone || type === 'RW' ? NEW : expect.anything()]);
      }
    }
  });
}

/** No transaction is left, and the servers have exactly the volumes that the VLDB lists as in use, all on line. */
async function expectTidy(cases: Case[], { isDone }: { isDone: boolean }) {
  const entries = await listEntries();
  const found: string[] = [];
  for (const { address } of [home, away, further]) {
    expect(await cell.must(`status ${address}`)).toContain('No active transactions');
    const listing = await cell.must(`listvol ${address} -long`);
    const headers = listing.matchAll(/(R[WO]) +\d+ K +(\S+)\n +(\S+ \S+) \n +RWrite +(\d+)/g);
    for (const [, type, service, place, parent] of headers) found.push(`${parent} ${place} ${type} ${service}`);
  }
  for (const { job, volume, label } of cases) {
    const { sites } = entries.get(volume.name)!;
    const expected = sites.filter(({ isInUse }) => isInUse).map(({ site }) => `${volume.id} ${site} On-line`);
    expect(found, label).toEqual(expect.arrayContaining(expected));
    if (!isDone) continue;
    expect(
      sites.map(({ site }) => site),
      label,
    ).toEqual(job.finalSites());
    expect(found.filter((line) => line.startsWith(`${volume.id} `)).sort(), label).toEqual(expected.sort());
  }
}

/** Counts the volumes that only a listing of ids shows, since they are marked for deletion. */
async function countUnfinished(): Promise<number> {
  const count = async (option: string) => {
    const listings = await cell.mustAll([home, away].map(({ address }) => `listvol ${address} -quiet ${option}`));
    return listings.split('\n').filter(Boolean).length;
  };
  return (await count('-fast')) - (await count(''));
}

/** Runs our vos again, and does what it says, until the job is done. */
async function finish({ job, volume, label }: Case) {
  for (let round = 0; ; round++) {
    const outcome = await run(job.operation(volume));
    const { error, remedies, printed } = outcome;
    if (!error || String(error).includes('the VLDB says that it is on')) return;
    expect(round < 2 && remedies.length > 0, `${label}: ${error}\n${printed}`).toBe(true);
    await applyRemedies(outcome);
  }
}

describe('step by step', () => {
  // These come first, while the salvager has few volumes to go through.
  test.each([
    ['the source', 0],
    ['the destination', 1],
  ])('a crash of %s loses nothing of a move or a release', async (_, server) => {
    const cases = [...(await casesOf(JOBS['a move'], 3)), ...(await casesOf(JOBS['a release to one replica'], 3))];
    const held = await inGroups(cases, ({ job, volume, step }) => holdAt(job.operation(volume), step));
    const host = cell.home.fileHosts[server]!;
    await host.kill();
    await host.start();
    const runs = await inGroups(held, ({ resume }) => resume());
    expect(runs.filter(({ error }) => error).length).toBeGreaterThan(3);
    await expectWhole(cases, { isDone: false });
    await Promise.all(cases.map(finish));
    await expectTidy(cases, { isDone: true });
    await expectWhole(cases, { isDone: true });
  });

  test.each<[JobName, number]>([
    ['a move', 1],
    ['a release to one replica', 1],
    ['a release to a clone and a replica', 4],
  ])('%s that is interrupted leaves no lock, transaction or clone', async (name, stride) => {
    const cases = await casesOf(JOBS[name], stride);
    const before = await countUnfinished();
    const errors = await inGroups(cases, async ({ job, volume, step }) => {
      const interrupting = ({ index, interrupt }) => index === step && interrupt();
      const { error, remedies } = await run(job.operation(volume), interrupting);
      expect(remedies).toEqual([]);
      return error;
    });
    expect(errors[0]).toBeInstanceOf(Interrupted);
    expect(errors.filter((error) => error && !(error instanceof Interrupted))).toEqual([]);
    await expectTidy(cases, { isDone: false });
    await expectWhole(cases, { isDone: false });
    expect(await countUnfinished()).toBe(before);
  });

  test.each<[JobName, number]>([
    ['a move', 1],
    ['a release to one replica', 1],
    ['a move within one server', 4],
    ['a release to two replicas', 4],
  ])('%s that is killed is finished by what the next run says', async (name, stride) => {
    const cases = await casesOf(JOBS[name], stride);
    const before = await countUnfinished();
    await inGroups(cases, ({ job, volume, step }) => holdAt(job.operation(volume), step));
    await Promise.all(cases.map(finish));
    await endTransactions(/DeleteVolume/);
    await expectTidy(cases, { isDone: true });
    await expectWhole(cases, { isDone: true });
    expect(await countUnfinished()).toBe(before);
  });

  test.each<[JobName, number]>([
    ['a move', 3],
    ['a release to a clone and a replica', 3],
  ])("%s that is killed is finished by OpenAFS's vos", async (name, stride) => {
    const cases = await casesOf(JOBS[name], stride);
    await inGroups(cases, ({ job, volume, step }) => holdAt(job.operation(volume), step));
    await endTransactions(/./);
    await cell.must('unlockvldb');
    // Where our move took the source out of service, OpenAFS's fails once, and puts it back as it cleans up.
    await inGroups(cases, async ({ job, volume }) => {
      if ((await cell.stock(job.stockLine(volume))).status !== 0) await cell.stock(job.stockLine(volume));
    });
    const entries = await listEntries();
    for (const { job, volume, label } of cases) {
      expect(
        entries.get(volume.name)!.sites.map(({ site }) => site),
        label,
      ).toEqual(expect.arrayContaining(job.finalSites()));
    }
    await expectTidy(cases, { isDone: false });
    await expectWhole(cases, { isDone: true });
  });

  test.each<JobName>(['a release to a clone and a replica', 'a release to two replicas', 'a release to one replica'])(
    'during %s, a client reads a replica, and never goes back to the old version',
    async (name) => {
      const [volume] = await prepare(JOBS[name], 1);
      const path = `${cell.afsd.volumePath(`${volume!.name}.readonly`)}/file`;
      const seen: string[] = [];
      await must(JOBS[name].operation(volume!), async () => {
        seen.push(await readFile(path, 'utf8'));
        await controlClient(cell.afsd.socketPath)('flushVolume', { path });
      });
      expect(seen.join()).toMatch(new RegExp(`^(${OLD},)+(${NEW},?)+$`));
    },
  );
});

/** What the servers do after ten minutes, to the transactions whose report matches. */
async function endTransactions(pattern: RegExp) {
  for (const { address } of [home, away, further]) {
    const reports = (await cell.must(`status ${address}`)).split('\n\n').filter((report) => pattern.test(report));
    const ids = reports.flatMap((report) => /transaction: (\d+)/.exec(report)?.[1] ?? []);
    await cell.mustAll(ids.map((id) => `endtrans ${address} ${id}`));
  }
}
