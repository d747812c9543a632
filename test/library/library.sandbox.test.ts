/** Each program imports the package by its name, as an ordinary user, and must exit by itself. */
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { Afsd, scopedWorkspace, sharedSandbox, startRelay, startWitness } from '../support/index.js';
import { NOBODY } from '../support/isolated.js';

const { installation, layout } = inject('sandbox');
const PRELUDE = `
  import { createHash, randomBytes } from 'node:crypto';
  import { buffer, text } from 'node:stream/consumers';
  import { finished, pipeline } from 'node:stream/promises';
  import { openCell } from 'afsd';
  const write = (path, data, options) => finished(cell.createWriteStream(path, options).end(data));
  const read = (path, options) => text(cell.createReadStream(path, options));
  const codeOf = (promise) => promise.then(() => 'no error', ({ code }) => code);
  const sum = (bytes) => createHash('sha256').update(bytes).digest('hex');`;

/** It is never started: it holds the configuration files, and alice's ticket. */
let client: Afsd;
let witness;

beforeAll(async () => {
  client = new Afsd();
  await client.kinit('alice', { uid: NOBODY });
  witness = await startWitness();
});

/** Runs `body` with `cell` open, and returns what it returns. `dir` is the absolute path of `volume`. */
async function withCell(body: string, { options = {}, env = {}, volume = undefined, cell = 'home.test' } = {}) {
  const program = `${PRELUDE}
    const dir = '/afs/.:mount/${volume?.cell}:${volume?.name}';
    let cell, result;
    try {
      cell = await openCell('${cell}', ${JSON.stringify({ confDir: client.confDir, ...options })});
      result = await (async () => { ${body} })();
    } catch ({ code, message }) {
      result = { code, message };
    }
    await cell?.close();
    console.log(JSON.stringify(result ?? null));`;
  const command = [installation.node, '--input-type=module', '-e', program] as const;
  return JSON.parse(await client.output(command, { cwd: installation.root, uid: NOBODY, env }));
}

const asAlice = { kerberos: true };

test('lists, stats and reads anonymously, across mount points and cells', async () => {
  const result = await withCell(`return [
    (await cell.list('.')).sort(),
    await read('user/alice/public/hello.txt'),
    await read('user/alice/public/hello.txt', { start: 7, end: 9 }),
    await read('/afs/foreign/README'),
    await cell.stat('user/alice/public/hello.txt'),
    (await cell.stat('software')).type,
    await codeOf(read('user/alice/notes.txt')),
  ]`);
  expect(result).toEqual([
    ['software', 'user'],
    'Anyone can read this.\n',
    'can',
    'This is another cell, with its own servers and users.\n',
    { type: 'file', size: 22, mode: 0o644, owner: 1001, group: 0, links: 1, mtime: expect.stringMatching(/^20/) },
    'directory',
    'EACCES',
  ]);
});

test('needs no configuration file, given the servers', async () => {
  const options = { confDir: scopedWorkspace().dir, servers: layout.home.databaseServers };
  expect(await withCell(`return read('software/README')`, { options })).toMatch(/read-only copy/);
});

describe.each([
  ['with the bindings', {}],
  ['with no binding', { AFSD_NO_BINDING: '1' }],
])('%s', (_, env) => {
  test('a stream larger than a chunk is on the server when it finishes, and reads back', async () => {
    const volume = await sharedSandbox().createVolume({ acl: { alice: 'all', 'system:anyuser': 'rl' } });
    const body = `
      const pieces = Array.from({ length: 50 }, (_, index) => randomBytes(index * 4001));
      await pipeline(pieces, cell.createWriteStream(dir + '/file', { mode: 0o640 }));
      const second = await openCell('home.test', { confDir: '${client.confDir}' });
      const readBack = await buffer(second.createReadStream(dir + '/file'));
      await second.close();
      return [sum(Buffer.concat(pieces)), sum(readBack)];`;
    const [written, readBack] = await withCell(body, { options: asAlice, env, volume });
    expect(readBack).toBe(written);
    const seen = await witness.sh('stat -c "%u %a" file; sha256sum < file', { cwd: witness.path(volume) });
    expect(seen).toBe(`1001 640\n${written}  -\n`);
  });
});

test('a file larger than the cache is written and read', async () => {
  const volume = await sharedSandbox().createVolume({ quota: 200_000 });
  const body = `
    const [written, readBack] = [createHash('sha256'), createHash('sha256')];
    function* pieces() {
      for (let count = 0; count < 80; count++) {
        const piece = randomBytes(2 ** 20);
        written.update(piece);
        yield piece;
      }
    }
    await pipeline(pieces, cell.createWriteStream(dir + '/file'));
    for await (const piece of cell.createReadStream(dir + '/file')) readBack.update(piece);
    return [(await cell.stat(dir + '/file')).size, written.digest('hex') === readBack.digest('hex')];`;
  expect(await withCell(body, { volume })).toEqual([80 * 2 ** 20, true]);
});

test('the flags replace, refuse or append', async () => {
  const volume = await sharedSandbox().createVolume();
  const body = `
    const file = dir + '/file';
    await write(file, 'a long first text', { flags: 'wx' });
    await write(file, 'short');
    await write(file, ' and more', { flags: 'a' });
    await write(dir + '/empty');
    return codeOf(write(file, 'never', { flags: 'wx' }));`;
  expect(await withCell(body, { volume })).toBe('EEXIST');
  expect(await witness.sh('cat file empty', { cwd: witness.path(volume) })).toBe('short and more');
});

test('links are followed, and names are UTF-8 or bytes', async () => {
  const volume = await sharedSandbox().createVolume();
  await sharedSandbox().asAdmin(
    volume,
    `mkdir d; echo odd > d/$'\\xff'; echo accent > é; ln -s ../é d/near; ln -s /afs/home.test/software far`,
  );
  const body = `return [
    await read(dir + '/d/near'),
    await cell.list(dir + '/far'),
    (await cell.list(dir)).sort(),
    (await cell.list(Buffer.from(dir + '/d'))).map((name) => name.toString('hex')).sort(),
    await read(Buffer.from(dir + '/d/\\xff', 'latin1')),
  ]`;
  expect(await withCell(body, { volume })).toEqual([
    'accent\n',
    ['README'],
    ['d', 'far', 'é'],
    ['6e656172', 'ff'],
    'odd\n',
  ]);
});

test("another client's change shows in the next stream", async () => {
  const volume = await sharedSandbox().createVolume();
  const body = `
    await write(dir + '/file', 'old');
    const before = await read(dir + '/file');
    const second = await openCell('home.test', { confDir: '${client.confDir}' });
    await finished(second.createWriteStream(dir + '/file').end('newer'));
    await second.close();
    return [before, await read(dir + '/file')];`;
  expect(await withCell(body, { volume })).toEqual(['old', 'newer']);
});

test('failures have the codes of node:fs', async () => {
  const volume = await sharedSandbox().createVolume({ quota: 100 });
  await sharedSandbox().asAdmin(volume, 'touch file; ln -s loop loop; ln -s /etc/passwd out; ln -s none dangling');
  const cases = {
    "cell.stat(dir + '/missing')": 'ENOENT',
    "read(dir + '/out')": 'ENOENT',
    "write(dir + '/missing/file', 'x')": 'ENOENT',
    "write(dir + '/dangling', 'x')": 'ENOENT',
    "cell.list(dir + '/file')": 'ENOTDIR',
    "cell.stat(dir + '/file/below')": 'ENOTDIR',
    "write(dir + '/file/', 'x')": 'ENOTDIR',
    'read(dir)': 'EISDIR',
    "write(dir, 'x')": 'EISDIR',
    "read(dir + '/loop')": 'ELOOP',
    "write('software/new', 'x')": 'EROFS',
    "write(dir + '/large', Buffer.alloc(2_000_000))": 'EDQUOT',
    'cell.stat(7)': 'EINVAL',
    "cell.stat('a\\0b')": 'EINVAL',
    "read(dir + '/file', { start: -1 })": 'EINVAL',
    "write(dir + '/file', 'x', { flags: 'r' })": 'EINVAL',
    "cell.close().then(() => cell.stat('.'))": 'EBADF',
  };
  const steps = Object.keys(cases).map((code) => `${JSON.stringify(code)}: await codeOf(${code})`);
  const TMPDIR = scopedWorkspace().dir;
  await client.sh(`chmod 777 ${TMPDIR}`);
  expect(await withCell(`return { ${steps.join(',')} }`, { volume, env: { TMPDIR } })).toEqual(cases);
  expect(await client.sh(`ls -A ${TMPDIR}`)).toBe('');
});

test('close ends unfinished streams', async () => {
  const volume = await sharedSandbox().createVolume();
  const body = `
    const writing = cell.createWriteStream(dir + '/file');
    await new Promise((resolve) => writing.write('begun', resolve));
    const codes = [writing, cell.createReadStream('software/README')].map((stream) => codeOf(finished(stream)));
    await cell.close();
    return Promise.all(codes);`;
  expect(await withCell(body, { volume })).toEqual(['ECANCELED', 'ECANCELED']);
});

test.each([
  ['no ticket', { options: asAlice, env: { KRB5CCNAME: 'FILE:/no/such/cache' } }, 'EACCES', /no Kerberos ticket/],
  ['a bad name', { cell: 'not a cell' }, 'EINVAL', /cell's name/],
  ['a bad server', { options: { servers: ['db.example.org'] } }, 'EINVAL', /IPv4/],
  ['a missing confDir', { options: { confDir: '/no/such/folder' } }, 'EINVAL', /no\/such\/folder/],
])('openCell says why it fails with %s', async (_, how, code, message) => {
  expect(await withCell('', how)).toEqual({ code, message: expect.stringMatching(message) });
});

test('openCell gives up on silent servers', async () => {
  const relay = await startRelay({ loss: 1 });
  const options = { servers: relay.cells[0].databaseServers, timeoutSeconds: 1 };
  expect(await withCell('', { options })).toMatchObject({ code: 'ETIMEDOUT' });
});
