import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { IGNORED, PARAMETERS } from '../../src/cli/afsd/parameters.js';

const PROGRAM = fileURLToPath(new URL('../../dist/cli/bin/afsd.js', import.meta.url));
let dir: string;

beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'afsd-command-'));
  mkdirSync(join(dir, 'afs'));
  writeFileSync(join(dir, 'cacheinfo'), `${dir}/afs:${dir}/cache:50000\n`);
  writeFileSync(join(dir, 'ThisCell'), 'a.test\n');
  writeFileSync(join(dir, 'CellServDB'), '>a.test #A\n127.0.0.1 #db\n');
});
afterEach(() => rmSync(dir, { recursive: true }));

function afsd(line: string) {
  const words = ['-confdir', dir, '-logfile', join(dir, 'log'), ...line.replaceAll('DIR', dir).split(' ')];
  const env = { AFSD_SOCKET: join(dir, 'socket') };
  return spawnSync(process.execPath, [PROGRAM, ...words], { env, encoding: 'utf8', timeout: 30_000 });
}
const check = (line: string) => JSON.parse(afsd(`-check -json ${line}`).stdout);

describe('-check', () => {
  test('shows each option in the settings, and changes nothing', () => {
    const before = readdirSync(dir);
    const settings = check(
      '-blocks 90000 -files 700 -stat 300 -dcache 100 -chunksize 16 -volumes 50 -daemons 2 -rootvol root.x -debug ' +
        '-nosettime -dynroot-sparse -fakestat-all -afsdb -backuptree -rxmaxmtu 1260 -rmtsys -private ' +
        '-busypoll 0 -maxcalls 3 -timeout 9 -nameserver 127.0.0.1:5353 127.0.0.2',
    );
    expect(settings).toMatchObject({
      version: 1,
      cells: [{ name: 'a.test', description: 'A', servers: [{ address: '127.0.0.1', host: 'db', clone: false }] }],
      cache: { blocks: 90_000, chunks: 700, stat: 300, dcache: 100, chunkBytes: 65_536, volumes: 50 },
      daemons: 2,
      rootVolume: 'root.x',
      logLevel: 'trace',
      dynroot: 'sparse',
      fakestat: 'all',
      afsdb: true,
      backupTree: true,
      rxMaxMtu: 1260,
      rmtsys: true,
      privateMount: true,
      busyPollMicroseconds: 0,
      maxCalls: 3,
      timeoutSeconds: 9,
      nameServers: ['127.0.0.1:5353', '127.0.0.2'],
      notices: [],
      problems: [],
    });
    expect(readdirSync(dir)).toEqual(before);
  });

  test('gives one notice for each OpenAFS option that means nothing here', () => {
    const line = Object.entries(IGNORED).map(([name, { type }]) => (type === 'flag' ? `-${name}` : `-${name} 10`));
    const notices = Object.keys(IGNORED).map((name) => expect.stringContaining(`-${name} is ignored`));
    expect(check(line.join(' ')).notices).toEqual(notices);
  });

  test('warns of what this machine lacks', () => {
    const { status, stdout, stderr } = afsd('-check -mountdir DIR/none');
    expect(status).toBe(0);
    expect(stdout).toMatch(/Home cell: +a\.test \(127\.0\.0\.1\)/);
    expect(stderr).toContain(`mkdir -p ${dir}/none`);
  });
});

test.each([
  ['-blocks lots', "-blocks takes a whole number, not 'lots'"],
  ['-daemons 0', '-daemons must be from 1 to'],
  ['-memcache -files 10', '-files cannot be combined with -memcache'],
  ['-nameserver dns.test', '-nameserver takes an IPv4 address'],
  ['-cell a/b', "'a/b' is not a cell name"],
  ['-rootvol a:b', 'is not a volume name'],
  ['-json', '-json goes with -check'],
  ['-check -shutdown', '-check and -shutdown cannot be combined'],
  ['-mountdir /', 'cannot be mounted on /'],
  ['-cachedir DIR/no/cache', 'mkdir -p'],
  ['-cachedir DIR/ThisCell', 'is not a directory'],
  ['-cachedir DIR/afs/cache', 'is inside the mount directory'],
  ['-memcache -blocks 2147483647', "over 95% of this machine's memory"],
  ['-shutdown', 'afsd is not running'],
])('afsd %s fails and says why', (line, message) => {
  expect(afsd(line)).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining(message) });
});

test('a cache directory that others can write to is refused', () => {
  mkdirSync(join(dir, 'cache'));
  chmodSync(join(dir, 'cache'), 0o777);
  expect(afsd('-foreground')).toMatchObject({ status: 1, stderr: expect.stringContaining('by other users') });
});

test('-version names the product', () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect(spawnSync(process.execPath, [PROGRAM, '-version'], { encoding: 'utf8' }).stdout).toBe(`afsd ${version}\n`);
});

test('the reference page has every option', () => {
  const page = readFileSync(new URL('../../docs/afsd.md', import.meta.url), 'utf8');
  expect(Object.keys(PARAMETERS).filter((name) => !new RegExp(`[\`[]-${name}[\\]\` ]`).test(page))).toEqual([]);
});
