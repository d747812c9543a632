/** Large writes over a long link, which go as many small stores at once. */
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { fsJson } from '../../support/commands.js';
import { privateSandbox, sharedSandbox, startAfsd, startRelay, uniqueName, waitFor } from '../../support/index.js';
import { startPuppet } from '../puppet.js';

const FAR = { roundTripMs: 20 };
const MIB = 2 ** 20;
const BYTES = 3 * MIB;

let sandbox;
let relay;
let afsd;
let volume;
let source;
let file;

const sh = (script, options = {}) => afsd.sh(script, { cwd: afsd.path(volume), ...options });
const elsewhere = (script, where = volume) => sandbox.asAdmin(where, script);
const stores = async () => (await relay.traffic()).calls.StoreData64 ?? 0;
const rescues = () => fsJson(afsd, 'fs rescue list');
const inTheMiddle = () => waitFor('some pieces', async () => (await stores()) > 6);

/** The file's length, once it is known to be a beginning of the source. */
async function cleanLength(where = volume) {
  return Number(await elsewhere(`n=$(stat -c %s ${file}); cmp -n $n ${file} ${source}; echo $n`, where));
}

async function startFar(args = []) {
  const client = await startAfsd({ sandbox, cells: relay.cells, args });
  // The relay can tell one call from another only while they are not encrypted.
  await client.sh('fs setcrypt off');
  return client;
}

async function setUp(chosen, args) {
  sandbox = chosen;
  [relay, volume] = await Promise.all([startRelay({ sandbox, ...FAR }), sandbox.createVolume()]);
  afsd = await startFar(args);
  source = join(afsd.dir, 'source');
  await afsd.login('alice');
  await sh(`head -c ${BYTES} /dev/urandom > ${source}; chmod 664 ${source}; ls`);
}

beforeEach(async () => {
  file = uniqueName('f');
  await relay.set(FAR);
  await relay.resetTraffic();
});

describe('on a large server', () => {
  beforeAll(() => setUp(sharedSandbox(), ['-timeout', '1']));

  test('a large write goes as many stores at once, with its mode and time last, and stays cached', async () => {
    await sh(`touch -d @1000000 ${source}; cp --preserve=mode,timestamps ${source} ${file}`);
    expect(await elsewhere(`cmp ${file} ${source}; stat -c '%a %Y' ${file}`)).toBe('664 1000000\n');
    await sh(`dd if=${file} iflag=direct bs=1M status=none | cmp - ${source}`);
    const { mostTransfers, calls } = await relay.traffic();
    expect(mostTransfers).toBeGreaterThan(3);
    expect(calls.FetchData64 ?? 0).toBe(0);
  });

  test.each([
    ['an append', (part) => `dd if=${part} bs=512k status=none >> ${file}`, 1024],
    ['a write within the file', (part) => `dd if=${part} of=${file} bs=512k conv=notrunc status=none`, 512],
  ])('%s goes in one store', async (_, write, kib) => {
    await elsewhere(`truncate -s 512K ${file}; head -c 512K ${source} > ${source}.part`);
    await sh(write(`${source}.part`));
    expect(await stores()).toBe(1);
    expect(await elsewhere(`tail -c 512K ${file} | cmp - ${source}.part; wc -c < ${file}`)).toBe(`${kib * 1024}\n`);
  });

  test('-serialstores keeps to one store', async () => {
    const serial = await startFar(['-serialstores']);
    await serial.sh(`head -c 512K ${source} > ${serial.path(volume, file)}`);
    expect([await stores(), await cleanLength()]).toEqual([1, MIB / 2]);
  });

  test('a file arrives whole though packets are lost, repeated and out of order', async () => {
    await relay.set({ ...FAR, loss: 0.02, duplication: 0.02, reordering: 0.05 });
    await sh(`head -c 1M ${source} > ${file}`);
    expect(await stores()).toBeGreaterThan(2);
    expect(await cleanLength()).toBe(MIB);
  });

  test('a quota leaves a clean beginning, and the rescue has the rest', async () => {
    // A server lets a volume go 1 MiB over its quota.
    const small = await sandbox.createVolume({ quota: 500 });
    const { stderr } = await afsd.trySh(`head -c 2000K ${source} > ${afsd.path(small, file)}`);
    expect(stderr).toContain('quota exceeded');
    const length = await cleanLength(small);
    expect(length).toBeGreaterThan(0);
    expect(await rescues()).toMatchObject([{ code: 'EDQUOT', extents: [{ offset: length }] }]);

    await elsewhere('fs setquota . 0', small);
    await sh('fs rescue retry -all');
    expect(await cleanLength(small)).toBe(2000 * 1024);
  });

  test('a second writer in the middle keeps its bytes, and we see them', async () => {
    const copying = sh(`cp ${source} ${file}`);
    await inTheMiddle();
    await elsewhere(`printf theirs 1<> ${file}`);
    await copying;
    const check = `cmp -i 6 ${file} ${source}; head -c 6 ${file}`;
    expect([await elsewhere(check), await sh(check)]).toEqual(['theirs', 'theirs']);
  });

  test('a file arrives whole though the server of the mount is killed among the pieces', async () => {
    const copying = sh(`cat ${source} > ${file}`);
    await inTheMiddle();
    await afsd.killServer();
    await copying;
    expect([await cleanLength(), await rescues()]).toEqual([BYTES, []]);
  });

  describe('when the link fails in the middle', () => {
    /**
     * Leaves `fd` open, with its `fsync` failed. Pieces wait until the link is known to take them, which a new server on
     * a busy machine may not know yet. A file that has been stored before the link could be cut is followed by another.
     */
    async function breakOff(tries = 5) {
      const { run, attempt } = await startPuppet({ cwd: afsd.path(volume) });
      await run(`fd = os.open('${file}', O_CREAT | O_WRONLY); os.write(fd, get('${source}')[:2000000])`);
      let isOver = false;
      const syncing = attempt('os.fsync(fd)').finally(() => (isOver = true));
      await waitFor('some pieces', async () => isOver || (await stores()) > 6);
      if (!isOver) await relay.set({ ...FAR, blackHoles: sandbox.home.fileServers });
      if ((await syncing) === 'ok' && tries > 1) {
        file = uniqueName('f');
        await relay.set(FAR);
        await relay.resetTraffic();
        return breakOff(tries - 1);
      }
      expect(await syncing).toBe('ETIMEDOUT');
      expect(afsd.log()).toContain('may have holes');
      return attempt;
    }

    test('the rest is held, and stored when the link is back', async () => {
      const attempt = await breakOff();
      await afsd.restart();
      await relay.set(FAR);
      await waitFor('the held writes to be stored', async () => (await attempt('os.fsync(fd)')) === 'ok');
      expect([await cleanLength(), await rescues()]).toEqual([2_000_000, []]);
    });

    test('a file that is closed meanwhile gets a clean beginning, and its rescue needs no force', async () => {
      const attempt = await breakOff();
      expect(await attempt('os.close(fd)')).toBe('ETIMEDOUT');
      const mended = () => afsd.log().split('has no holes left').length;
      const before = mended();
      await relay.set(FAR);
      await waitFor('the end to be mended', () => mended() > before);
      expect(await cleanLength()).toBeLessThan(2_000_000);
      await sh('fs rescue retry -all');
      expect(await cleanLength()).toBe(2_000_000);
    });
  });

  test('a token that runs out in the middle leaves a clean beginning, and a new one stores the rest', async () => {
    const uid = 2004;
    const closed = await sandbox.createVolume({ acl: { alice: 'all' } });
    await afsd.login('alice', { uid, lifetime: '8s' });
    const { run, attempt } = await startPuppet({ uid, cwd: afsd.path(closed) });
    await run(`fd = os.open('${file}', O_CREAT | O_WRONLY); os.write(fd, get('${source}')[:2000000])`);
    await relay.set({ ...FAR, kilobitsPerSecond: 1000 });
    expect(await attempt('os.fsync(fd)')).toBe('EACCES');
    await relay.set(FAR);
    expect((await relay.traffic()).mostTransfers).toBe(1);
    expect(await cleanLength(closed)).toBeGreaterThan(0);

    await afsd.login('alice', { uid });
    expect(await attempt('os.close(fd)')).toBe('ok');
    expect(await cleanLength(closed)).toBe(2_000_000);
  });
});

describe("on a server with OpenAFS's defaults", () => {
  beforeAll(async () => setUp(await privateSandbox({ fileServerArguments: [] })));

  test('a large read leaves some of its nine threads to other clients', async () => {
    await elsewhere(`head -c 16M /dev/zero > ${file}`);
    await sh(`wc -l ${file}`);
    const { mostTransfers } = await relay.traffic();
    expect(mostTransfers).toBeGreaterThan(1);
    expect(mostTransfers).toBeLessThanOrEqual(7);
  });

  test('a restart in the middle of a large write loses nothing', async () => {
    const copying = sh(`cp ${source} ${file}`);
    await inTheMiddle();
    await sandbox.home.fileHosts[0].restart();
    expect(await stores()).toBeLessThan(BYTES / 16384);
    await copying;
    await elsewhere('fs flushall');
    expect([await cleanLength(), await rescues()]).toEqual([BYTES, []]);
  });
});
