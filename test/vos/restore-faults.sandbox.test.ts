/**
 * Stops a restore at each of its steps. Those runs are in this process, since there are hundreds: a kill is a session
 * that sends nothing more. The last tests send real signals to the real command, in the middle of the dump.
 */
import { join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { AdminSession } from '../../src/admin/session.js';
import { Vos } from '../../src/admin/vos/context.js';
import { findCopies, SafetyCopy } from '../../src/admin/vos/dumps/restore-copies.js';
import { restoreVolume } from '../../src/admin/vos/dumps/restore.js';
import { Interrupted } from '../../src/admin/vos/errors.js';
import { withTransaction } from '../../src/admin/vos/transaction.js';
import { addRecord, dropSite, findRecord, homeOf, newRecord } from '../../src/admin/vos/vldb/entries.js';
import { withLock } from '../../src/admin/vos/vldb/entry-lock.js';
import { inspect } from '../../src/admin/vos/volumes.js';
import { openDump } from '../../src/dump/source.js';
import { newVolumeIds } from '../../src/protocol/admin/vl-admin.js';
import { listVolumes, monitor, PLAIN } from '../../src/protocol/admin/volser-reports.js';
import { Attach } from '../../src/protocol/admin/volser.js';
import { ANY_LOCK } from '../../src/protocol/vl.js';
import { privateSandbox, uniqueName, waitFor } from '../support/index.js';
import { startDumpLab, vnodesOf, type DumpLab } from './dump-lab.js';

const READS = /^(Get(Entry|Addrs|Status|Name)|Monitor|X?List|.*Debug)/;
/** A volume server has nine threads, and putting a volume back takes two. */
const AT_ONCE = 4;
/** Stands for an address of the first server that the VLDB lacks. `restore` sends its calls to the real one. */
const ALIAS = '127.255.255.1';

let sandbox: Awaited<ReturnType<typeof privateSandbox>>;
let lab: DumpLab;
let observer: Vos;
const STATES = new Map<string, string>();

async function openVos(signal = new AbortController().signal) {
  const session = await AdminSession.open({ config: lab.afsd.confDir, cell: sandbox.home.name });
  const reporter = { verbose: false, say() {}, warn() {}, hostName: async (address) => address };
  return new Vos(session, reporter, signal);
}

/** Dumps a volume in an old state and a new one, and what has changed between them. */
async function makeDumps(prefix: string, bytes: number) {
  const volume = await sandbox.createVolume();
  const fill = (file) => `mkdir ${file}.d; head -c ${bytes} /dev/urandom > ${file}; echo ${file} > common`;
  await sandbox.asAdmin(volume, `echo still > still; ${fill('old')}`);
  await lab.sh(`stock dump ${volume.name} -file ${prefix}old.dump; sleep 2`);
  const since = Math.floor(Date.now() / 1000) - 1;
  await sandbox.asAdmin(volume, `rm old; ${fill('new')}`);
  await lab.sh(`stock dump ${volume.name} 0 ${prefix}new.dump; stock dump ${volume.name} ${since} ${prefix}next.dump`);
  for (const state of ['old', 'new']) STATES.set(vnodesOf(lab.read(`${prefix}${state}.dump`)), state);
}

beforeAll(async () => {
  sandbox = await privateSandbox();
  lab = await startDumpLab(sandbox);
  vi.stubEnv('AFSD_SOCKET', lab.afsd.socketPath);
  await Promise.all([makeDumps('', 10), makeDumps('big-', 600_000)]);
  observer = await openVos();
  return () => observer.session.close();
});

const placeOn = (server: number) => ({ address: sandbox.home.fileServers[server], partition: 0 });

/** `afterStep` is called when a server has made a change, before the restore hears of it. */
async function restore(name: string, job, afterStep = (_vos: Vos, _stop: AbortController): unknown => undefined) {
  const stop = new AbortController();
  const vos = await openVos(stop.signal);
  let warnings = '';
  vos.reporter.warn = (text) => void (warnings += text);
  const call = vos.session.call.bind(vos.session);
  vos.session.call = (address, service, rpc, options) =>
    call(address === ALIAS ? placeOn(0).address : address, service, rpc, options).finally(
      () => READS.test(rpc.name) || afterStep(vos, stop),
    );
  const input = openDump(join(lab.afsd.dir, job.file));
  const request = { name, place: job.place ?? placeOn(job.server), overwrite: job.overwrite, type: 'rw' as const };
  const error = await restoreVolume(vos, { ...request, offline: false, keepOldSite: false }, input).catch((e) => e);
  input.close();
  await vos.session.close();
  return { error, warnings, remedies: [...vos.remedies] };
}

async function oldVolume(file = 'old.dump') {
  const name = uniqueName('f.');
  expect((await restore(name, { file, server: 0 })).error).toBeUndefined();
  return { name, id: (await findRecord(observer, name)).ids.rw };
}

/** Which of the two states a volume is in, as the stock tool dumps it. */
async function stateOf(words: string | number) {
  return lab.contents(`${words}`).then(
    (contents) => STATES.get(contents) ?? 'damaged',
    () => 'missing',
  );
}

async function transactions() {
  const lists = await Promise.all(sandbox.home.fileServers.map((address) => observer.ask(address, monitor())));
  return lists.flatMap((list, server) => list.map((each) => ({ ...each, ...placeOn(server) })));
}

async function expectNothingLeft(id: number) {
  const record = await findRecord(observer, id);
  const copies = (await findCopies(observer, id)).map(({ name }) => name);
  const held = (await transactions()).filter(({ volume }) => volume === id);
  expect({ locks: record.flags & ANY_LOCK, copies, held }).toEqual({ locks: 0, copies: [], held: [] });
  const other = placeOn(record.sites[0].address === placeOn(0).address ? 1 : 0);
  expect(await inspect(observer, other, id)).toBeUndefined();
}

/** Runs what vos has suggested, with the stock tool. */
const follow = (remedies: string[]) => lab.sh(remedies.map((line) => line.replace(/^ *vos/, 'stock')).join('\n'));

describe.each([
  ['a full restore in place', { file: 'new.dump', server: 0, overwrite: 'full' }],
  ['a full restore to another server', { file: 'new.dump', server: 1, overwrite: 'full' }],
  ['an incremental restore', { file: 'next.dump', server: 0, overwrite: 'incremental' }],
])('%s', (_title, job) => {
  let steps: number[];

  beforeAll(async () => {
    let count = 0;
    const { name } = await oldVolume();
    await restore(name, job, () => count++);
    expect([await stateOf(name), count > 10]).toEqual(['new', true]);
    steps = Array.from({ length: count }, (_, index) => index + 1);
  });

  async function killedAt(step: number) {
    const volume = await oldVolume();
    await new Promise((killed) => {
      const die = (vos: Vos) => new Promise(() => void vos.session.close().then(killed));
      void restore(volume.name, job, (vos) => --step === 0 && die(vos));
    });
    return volume;
  }

  test('Ctrl-C at any step leaves the old volume or the new, and nothing else', async () => {
    const [queue, states] = [steps.values(), new Set()];
    const work = async () => {
      for (let step of queue) {
        const { name, id } = await oldVolume();
        const { error } = await restore(name, job, (_vos, stop) => --step || stop.abort(new Interrupted('SIGINT')));
        if (error) expect(error).toBeInstanceOf(Interrupted);
        expect(await stateOf(name)).toBe(error ? 'old' : 'new');
        states.add(error ? 'old' : 'new');
        await expectNothingLeft(id);
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    expect(states.size).toBe(2);
    expect(await transactions()).toEqual([]);
  });

  test('after a kill at any step the next run finishes the job, or says how', async () => {
    const finish = async (step: number) => {
      const { name, id } = await killedAt(step);
      for (let runs = 1; ; runs++) {
        const { error, remedies } = await restore(name, job);
        if (!error && remedies.length === 0) break;
        expect([remedies.length > 0, runs < 3], `step ${step}: ${error}`).toEqual([true, true]);
        await follow(remedies);
        if (!error) break;
      }
      expect(await stateOf(name)).toBe('new');
      if (job.overwrite === 'full') await expectNothingLeft(id);
    };
    await Promise.all(steps.map(finish));
  });

  test('after a kill at any step the data is whole somewhere, and the stock tool finishes the job', async () => {
    const volumes = await Promise.all(steps.map(killedAt));
    await follow((await transactions()).map(({ address, id }) => `vos endtrans ${address} ${id}`));
    const finish = async ({ name, id }) => {
      const there = placeOn(job.server).address;
      let state;
      for (const words of [name, `${id} -server ${there} -partition a`, `prerestore.${id}.1`]) {
        if (state !== 'old' && state !== 'new') state = await stateOf(words);
      }
      expect(['old', 'new']).toContain(state);
      await lab.sh(`stock unlock ${id}; stock restore ${there} a ${name} ${job.file} -overwrite ${job.overwrite}`);
      expect(await stateOf(name)).toBe('new');
    };
    await Promise.all(volumes.map(finish));
  });
});

describe('where the VLDB misleads', () => {
  test('a restore to an unlisted address of the same server does not delete the volume as its old site', async () => {
    const { name, id } = await oldVolume();
    const job = { file: 'new.dump', place: { address: ALIAS, partition: 0 }, overwrite: 'full' };
    const { error, warnings } = await restore(name, job);
    const copies = (await findCopies(observer, id)).map(({ ids }) => stateOf(`${ids.rw} -server $A -partition a`));
    expect(await Promise.all([stateOf(name), ...copies])).toEqual(['new', 'old']);
    expect([error, warnings]).toEqual([expect.any(Error), expect.stringContaining(`restore to ${placeOn(0).address}`)]);
  });

  test('a read-only volume is not replaced by a read/write one that would have its id', async () => {
    const [{ name }, copy] = [await oldVolume(), uniqueName('f.')];
    await lab.sh(`stock copy ${name} $A a ${copy} $A a -readonly`);
    for (const overwrite of ['abort', 'full']) {
      const { error } = await restore(copy, { file: 'new.dump', server: 0, overwrite });
      expect(error?.message).toContain('belongs to the RO volume');
    }
    expect(await stateOf(`${copy}.readonly`)).toBe('old');
  });

  test('a volume whose site the entry lacks is replaced neither with -overwrite abort nor by an incremental', async () => {
    const { name, id } = await oldVolume();
    await lab.sh(`stock addsite $B a ${name}; stock release ${name}`);
    await withLock(observer, { id, purpose: 'dump' }, (lock) => {
      dropSite(lock.record, homeOf(lock.record));
      return lock.commit();
    });
    const aborted = await restore(name, { file: 'new.dump', server: 0, overwrite: 'abort' });
    const partial = await restore(name, { file: 'next.dump', server: 0, overwrite: 'incremental' });
    expect(`${aborted.error} ${partial.error}`).toMatch(/Volume exists.*it is incremental/);
    expect(await stateOf(`${id} -server $A -partition a`)).toBe('old');
  });

  test('the copy of a volume that has been removed goes only with -overwrite full', async () => {
    const { name, id } = await oldVolume();
    await lab.sh(`stock addsite $B a ${name}; stock release ${name}`);
    await withTransaction(observer, placeOn(0), id, Attach.OFFLINE, (volume) => SafetyCopy.make(observer, volume, []));
    await lab.sh(`stock remove $A a ${name}`);
    const job = { server: 0, overwrite: 'incremental' };
    expect((await restore(name, { ...job, file: 'next.dump' })).error?.message).toContain('it is incremental');
    expect((await restore(name, { ...job, file: 'new.dump' })).warnings).toContain(`prerestore.${id}.1 holds`);
    expect([await stateOf(name), await stateOf(`prerestore.${id}.1`)]).toEqual(['new', 'old']);
  });

  test('an entry whose copy was never made is not said to hold the volume, and is removed', async () => {
    const { name, id } = await oldVolume();
    const ids = { rw: await observer.change(newVolumeIds(1)), ro: 0, backup: 0 };
    await addRecord(observer, newRecord(`prerestore.${id}.1`, placeOn(0), ids));
    const job = { file: 'next.dump', server: 0, overwrite: 'incremental' };
    const stopped = await restore(name, job, (_vos, stop) => stop.abort(new Interrupted('SIGINT')));
    const finished = await restore(name, job);
    expect([stopped.error, finished.error]).toEqual([expect.any(Interrupted), undefined]);
    expect(stopped.warnings + finished.warnings).not.toContain('prerestore');
    await expectNothingLeft(id);
  });
});

describe('in the middle of the dump', () => {
  /** Stops the command once the server has a part of the dump, and leaves it stopped while `event` happens. */
  async function midway(words: string, event: (pid: number) => unknown) {
    const [pidFile, preload] = [uniqueName('pid'), join(import.meta.dirname, 'stop-midway.mjs')];
    const running = lab.run(`NODE_OPTIONS='--import ${preload}' PID_FILE=${pidFile} vos restore ${words}`);
    const pid = Number(await waitFor('vos to stop', () => lab.read(pidFile).toString() || false));
    await event(pid);
    await lab.run(`kill -CONT ${pid}`);
    return running;
  }

  test.each([
    '$A a $N big-next.dump -overwrite incremental',
    '$B a $N -overwrite full < <(head -c 400000 big-new.dump; sleep 99 2>&-)',
  ])('Ctrl-C undoes restore %s', async (words) => {
    const { name, id } = await oldVolume('big-old.dump');
    const { status } = await midway(words.replace('$N', name), (pid) => process.kill(pid, 'SIGINT'));
    expect([status, await stateOf(name)]).toEqual([130, 'old']);
    await expectNothingLeft(id);
  });

  test('a volume that was off line is put back off line, with its header and its clones as they were', async () => {
    const { name } = await oldVolume();
    const header = () => lab.sh(`stock examine ${name} -format | grep -Ev '^(copyDate|accessDate|backupDate|spare)'`);
    await lab.sh(`stock backup ${name}; stock addsite $A a ${name}; stock release ${name}; stock offline $A a ${name}`);
    const before = await header();
    const { stderr } = await midway(`$A a ${name} big-new.dump -overwrite full`, (pid) => process.kill(pid, 'SIGTERM'));
    expect(stderr).toContain('has been put back as it was');
    expect(await header()).toBe(before);
    expect(await Promise.all(['', '.backup', '.readonly'].map((suffix) => stateOf(name + suffix)))).toEqual(
      Array(3).fill('old'),
    );
  });

  test('a volume that was cut off within a file is left alone, and vos asks for a salvage', async () => {
    const { name, id } = await oldVolume();
    await lab.run(`head -c 400000 big-new.dump | stock restore $A a ${name} -overwrite inc`);
    const { status, stderr } = await lab.run(`ours restore $A a ${name} new.dump -overwrite full`);
    expect([status, stderr]).toEqual([1, expect.stringContaining(`bos salvage ${placeOn(0).address} /vicepa ${id}`)]);
  });

  test('a server that crashes, or vos being killed, leaves the old data whole and a way to finish', async () => {
    const [host] = sandbox.home.fileHosts;
    const [killed, updated, replaced] = [
      await oldVolume('big-old.dump'),
      await oldVolume('big-old.dump'),
      await oldVolume('big-old.dump'),
    ];
    const again = `ours restore $A a ${killed.name} big-new.dump -overwrite full`;
    await midway(`$A a ${killed.name} big-new.dump -overwrite full`, (pid) => process.kill(pid, 'SIGKILL'));
    expect(await stateOf(`prerestore.${killed.id}.1`)).toBe('old');
    const { stderr } = await lab.run(again);
    expect(stderr).toMatch(new RegExp(`vos endtrans ${host.address} \\d+ .*\\n +vos unlock ${killed.id}`));

    let inner;
    const outer = await midway(`$A a ${replaced.name} big-new.dump -overwrite full`, async () => {
      inner = await midway(`$A a ${updated.name} big-next.dump -overwrite inc`, () =>
        host.kill().then(() => host.start()),
      );
    });
    for (const [{ id }, { status, stderr }] of [
      [replaced, outer],
      [updated, inner],
    ]) {
      expect([status, stderr]).toEqual([1, expect.stringContaining('has been put back as it was')]);
      expect(await stateOf(id)).toBe('old');
      await expectNothingLeft(id);
    }

    await lab.sh(`stock unlock ${killed.id}; ${again}`);
    expect(await stateOf(killed.name)).toBe('new');
    await expectNothingLeft(killed.id);
  });

  test('a server that stays down leaves the old data in a copy, and vos says how to go back to it', async () => {
    const host = sandbox.home.fileHosts[1];
    const name = uniqueName('f.');
    await lab.sh(`stock restore $B b ${name} old.dump`);
    const { status, stderr } = await midway(`$B b ${name} big-new.dump -overwrite full`, () => host.kill());
    expect([status, stderr]).toEqual([1, expect.stringContaining('is whole in the volume prerestore.')]);
    await host.start();
    await lab.sh(/vos dump .*/.exec(stderr)[0]);
    expect(await stateOf(name)).toBe('old');
    const names = [];
    await observer.ask(
      host.address,
      listVolumes(PLAIN, 1, false, (volume) => names.push(volume.name)),
    );
    expect(names).toEqual([name]);
  });
});
