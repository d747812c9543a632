/** Our vos beside OpenAFS's, on one cell. In a command line, A and B stand for its two file servers. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { addRecord, newRecord } from '../../src/admin/vos/vldb/entries.js';
import { scopedWorkspace, soon, waitFor } from '../support/index.js';
import { startVosCell, type VosCell } from './cell.js';
import * as steps from './steps.js';

let cell: VosCell;
let A: string, B: string;

const spelt = (line: string) => line.replace(/\bA\b/g, A).replace(/\bB\b/g, B);
const must = (line: string) => cell.must(spelt(line));
const ours = (line: string) => cell.ours(spelt(line));
const program = (line: string, options?) => cell.afsd.run(['vos', ...spelt(line).split(' ')], options);
const json = async (line: string) => JSON.parse((await ours(`${line} -json`)).stdout);
const idOf = async (name: string) => Number(/RWrite: (\d+)/.exec(await must(`listvldb ${name}`))![1]);
/** The disk is shared with other tests, and OpenAFS's vos calls itself by its path. */
const steady = ({ status, stdout, stderr }) => ({
  status,
  stdout: stdout.replace(/\d+(?= K blocks| KB free)/g, 'N'),
  stderr: stderr.replaceAll(`${cell.sandbox.layout.stockDir}/usr/bin/`, ''),
});

async function expectSame(line: string, stockLine = line) {
  const expected = steady(await cell.stock(spelt(stockLine)));
  expect.soft(steady(await ours(line)), line).toEqual(expected);
}

beforeAll(async () => {
  cell = await startVosCell();
  [A, B] = cell.home.fileServers as [string, string];
  const fixtures = [
    ...['create A a software', 'create A a user.alice', 'create B a user.bob', 'backup user.alice'],
    ...['addsite A a software', 'addsite B a software'],
    ...['create B b idle', 'addsite A b idle', 'offline B b idle', 'lock idle'],
  ];
  await cell.mustAll(fixtures.map(spelt));
  await ours('release software');
  mkdirSync(`${cell.afsd.volumePath('user.alice')}/public`);
});

describe('what OpenAFS prints, and its exit status', () => {
  test.each([
    'examine software.readonly',
    'volinfo user.alice -extended -verbose',
    'e user.alice.backup -format',
    'examine idle',
    'examine idle.readonly',
    'examine user.bob.backup',
    'examine nothing',
    'examine 77',
    'listvol B',
    'listvol A a -long -quiet',
    'listvol A -fast',
    'listvol B -extended',
    'listvol B -format',
    'listvol B /vicepb -extended -format',
    'listvol A z',
    'listvol A -fast -extended',
    'listvldb',
    'listvldb -server B -partition 1 -locked -nosort',
    'listvldb software.readonly -noresolve',
    'listpart A',
    'listpart 127.0.0.1',
    'partinfo A -summary',
    'partinfo A /vicep?',
    'listaddrs -printuuid',
    'listaddrs -host B',
    'listaddrs -uuid 00000000-0000-0000-00-00-000000000001',
    'status A',
    'backupsys -prefix user ^s.\\{3\\}w -xprefix user.b -partition a -dryrun',
    'backupsys -prefix root -exclude -dryrun -verbose',
    'delentry -prefix user -server A -dryrun',
    'delentry',
    'syncserv B -dryrun',
    'syncvldb B -dryrun -verbose',
    'endtrans A 99999',
    'create A a software',
    'create A a a.name.that.is.far.too.long',
    'create A a x.backup',
    'create A a x -maxquota many',
    'create A a x -noauth',
    'remove -id software.readonly',
    'remove -id user.bob -noauth',
    'release user.bob',
    'release software -noauth',
    'release software.readonly',
    'move user.bob B a A a -noauth',
    'move user.bob B a B a',
    'move software.readonly A a B b',
    'rename user.bob software',
    'addsite A b software',
    'remsite B b software',
    'offline A a 77',
    'zap A a 77',
    'setfields user.bob',
    'lock idle',
  ])('%s', (line) => expectSame(line));

  test.each(['listv', 'examine', 'listvldb nothing', 'listvldb idle'])('%s, from the program itself', async (line) => {
    expect(await program(line)).toEqual(steady(await cell.stock(line)));
  });

  test('a volume that is busy, and its transaction', async () => {
    const command = ['vos', ...spelt('offline B a user.bob -sleep 1000 -busy').split(' ')] as const;
    const workspace = scopedWorkspace();
    workspace.start(command, `${workspace.dir}/log`, { env: cell.afsd.environment() });
    const id = await waitFor(
      'the transaction',
      async () => /transaction: (\d+)[^]*SetFlags/.exec(await must('status B'))![1],
    );
    for (const line of ['status B', 'examine user.bob', 'listvol B a']) await expectSame(line);
    expect(await json('status B')).toMatchObject([{ id: Number(id), partition: '/vicepa', attach: ['busy'] }]);
    expect(await ours(`endtrans B ${id}`)).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(await must('status B')).toContain('No active transactions');
  });

  test('more entries than fit a page', async () => {
    const place = { address: B, partition: 7 };
    await steps.must(async (vos) => {
      for (let id = 1000; id < 1510; id++)
        await addRecord(vos, newRecord(`page.${(id * 7) % 510}`, place, { rw: id, ro: 0, backup: 0 }));
    });
    await expectSame('listvldb -partition h');
    expect((await ours('delentry -prefix page. -server B')).stdout).toContain('deleted: 510; failed to delete: 0');
    expect(await must('listvldb -partition h')).toContain('Total entries: 0');
  });

  test("the AFS 3 manual's abbreviations, which OpenAFS now finds ambiguous", async () => {
    await expectSame('listvo -s A -p a -f -n -v', 'listvol A a -fast -noauth');
    await expectSame('c -s A -p a -na x -no', 'create A a x -noauth');
  });
});

describe('beyond OpenAFS', () => {
  test('-json', async () => {
    const id = await idOf('idle');
    const sites = [
      { server: B, address: B, partition: '/vicepb', type: 'rw', release: 'current' },
      { server: A, address: A, partition: '/vicepb', type: 'ro', release: 'none' },
    ];
    const entry = (await json('listvldb idle'))[0];
    expect(entry).toMatchObject({ name: 'idle', ids: { rw: id }, sites });
    const volume = { name: 'idle', id, type: 'rw', state: 'ok', online: false, maxQuota: 5000, server: B };
    expect(await json('examine idle -verbose')).toMatchObject({ volumes: [volume], entry });
    expect(await json('listvol B -extended')).toContainEqual(
      expect.objectContaining({ ...volume, reads: [0, 0, 0, 0] }),
    );
    expect(await json('listpart A')).toEqual(['/vicepa', '/vicepb']);
    const total = Number(/total (\d+)/.exec(await must('partinfo A b'))![1]);
    expect(await json('partinfo A b')).toEqual([{ partition: '/vicepb', free: expect.any(Number), total }]);
    const uuid = /UUID: (.*)/.exec(await must('listaddrs -host A -printuuid'))![1];
    expect(await json(`listaddrs -uuid ${uuid}`)).toEqual([{ uuid, addresses: [A], hosts: [A] }]);
  });

  test('-json with -dryrun', async () => {
    await cell.mustAll([`create ${B} b dry.unlisted`, 'delentry dry.unlisted', `create ${B} b dry.gone`]);
    await must(`zap B b ${await idOf('dry.gone')}`);
    for (const line of ['backupsys -prefix dry.', 'delentry dry.gone', 'delentry -server B -prefix dry.'])
      expect(await json(`${line} -dryrun -verbose`), line).toEqual(['dry.gone']);
    const named = (name: string) => expect.objectContaining({ name });
    expect(await json('syncserv B b -dryrun')).toContainEqual({ before: named('dry.gone'), after: null });
    expect(await json('syncvldb B b -dryrun')).toEqual([{ before: null, after: named('dry.unlisted') }]);
    expect((await ours('delentry dry.gone -json')).stderr).toContain('-json needs -dryrun');
    await cell.mustAll(['delentry dry.gone', `syncvldb ${B} b`, 'remove -id dry.unlisted']);
  });

  test('a path stands for its volume, in its own cell', async () => {
    const [replica, master] = ['software.readonly', 'software'].map((name) => cell.afsd.volumePath(name));
    writeFileSync(`${master}/news`, 'published');
    expect(await program('release .', { cwd: replica })).toMatchObject({
      stdout: 'Released volume software successfully\n',
    });
    await soon('the release to show', () => readFileSync(`${replica}/news`, 'utf8') === 'published');

    const abroad = await ours(`listvldb ${cell.afsd.volumePath('root.cell', cell.sandbox.foreign.name)}`);
    expect(abroad.stdout).toContain(`server ${cell.sandbox.foreign.fileServers[0]} partition`);
    expect(await ours('examine /tmp')).toMatchObject({ status: 255, stderr: expect.stringContaining('not in AFS') });
  });

  test('a report that cannot be written is a failure', async () => {
    const outcome = await cell.afsd.trySh('vos examine user.alice -encrypt > /dev/full');
    expect(outcome).toMatchObject({ status: 255, stderr: expect.stringContaining('no space left') });
  });

  test('remove refuses a path that is only a part of a volume', async () => {
    const { status, stderr } = await ours(`remove -id ${cell.afsd.volumePath('user.alice')}/public`);
    expect([status, stderr]).toEqual([255, expect.stringContaining('only a part of the volume user.alice')]);
    expect(await must('examine user.alice')).toContain('On-line');
  });
});

/**
 * Runs the lines with each vos on volumes of its own, whose names start with V. After each line, OpenAFS's vos says
 * what has become of them. A line that starts with `!` is OpenAFS's on both sides.
 */
async function expectSameCourse(prefix: string, lines: string[]) {
  const transcript = async (name: string, run: VosCell['stock']) => {
    const ids: string[] = [];
    const texts = [];
    for (const line of lines) {
      const words = spelt(line.replace('!', '')).replace(/(?<!clear)V/g, name);
      const { status, stdout, stderr } = await (line.startsWith('!') ? cell.stock : run)(words);
      expect(status, `${words}: ${stderr}`).toBe(0);
      const listings = await cell.mustAll(
        ['listvldb', 'listvol A -long', 'listvol B -long'].map((each) => spelt(`${each} -quiet`)),
      );
      const state = listings.split('\n\n').filter((block) => block.includes(name));
      const text = `${line}: ${status}\n${stdout}\nstderr:\n${stderr}\n${state.map((block) => block.trim()).join('\n')}`;
      texts.push(
        text
          .replaceAll(name, 'V')
          .replace(/\b536\d{6}\b/g, (id) => `#${ids.includes(id) ? ids.indexOf(id) : ids.push(id) - 1}`)
          .replace(/\w{3} \w{3} [ \d]\d [\d:]{8} \d{4}/g, 'DATE'),
      );
    }
    return texts;
  };
  const expected = await transcript(`${prefix}.s`, cell.stock);
  const actual = await transcript(`${prefix}.o`, cell.ours);
  for (const [index, line] of lines.entries()) expect.soft(actual[index], line).toBe(expected[index]);
}

describe('a change prints and leaves what OpenAFS does', () => {
  test('create, backup, rename, setfields, offline, lock and remove', () =>
    expectSameCourse('life', [
      'create A b V -maxquota 2M -verbose',
      'backup V -verbose',
      'backupsys V -server A',
      'rename V V2 -verbose',
      'setfields V2 -maxquota 77 -clearuse -clearVolUpCounter',
      'offline A b V2',
      'online A b V2',
      'lock V2',
      'unlock V2 -verbose',
      '!lock V2',
      'unlockvldb A b',
      'remove -id V2.backup',
      '!backup V2',
      'remove A b V2 -verbose',
    ]));

  test('addsite, release, remsite and move', () =>
    expectSameCourse('site', [
      '!create A b V',
      'addsite B a V',
      'release V',
      'addsite A b V.readonly -verbose',
      'release V -f',
      'rename V V2',
      'remove B a V2.readonly',
      '!backup V2',
      'move V2 A b B b',
      'move V2 B b B a -live',
      'remsite A b V2',
      'syncvldb A b V2',
      'remove -id V2',
    ]));

  test('copy, clone, zap, delentry and the two syncs', () =>
    expectSameCourse('sync', [
      '!create A b V',
      'copy V A b Vc B b',
      'copy V A b Vr A a -readonly -offline -live',
      '!backup V',
      'delentry V Vc nothing',
      'syncvldb A b',
      'syncvldb B b',
      'syncvldb B -volume Vc -verbose',
      'clone V -toname Vk -readonly',
      'zap A b V -backup',
      'syncserv A b',
      'zap B b Vc -force',
      'delentry -prefix V -server B',
    ]));
});
