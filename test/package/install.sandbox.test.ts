/** Packs and installs a fresh copy of the checkout. Its dependencies come from npm's cache, or else its registry. */
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { SYSTEM_PATH } from '../../src/sandbox/workspace.js';
import { Afsd, scopedWorkspace, sharedSandbox } from '../support/index.js';
import { succeeds } from '../support/isolated.js';

const CHECKOUT = join(import.meta.dirname, '../..');
const NPM_MS = 600_000;
const BINDINGS = ['fuse', 'krb5', 'rx', 'system'].map((name) => `build/native/${name}.node`);
const DEMO = 'echo written > new; fs flush new; cat new notes.txt';
const DEMO_OUTPUT = 'written\nOnly alice can read this.\n';

let workspace, repository, tarball;

/** Runs a script with the machine's own npm settings, less those that describe the npm command which runs the tests. */
function withNpm(script: string, cwd: string, more = {}): Promise<string> {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(config_(local_)?prefix|package_)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    RES_OPTIONS: process.env.RES_OPTIONS,
    npm_config_prefer_offline: 'true',
    // With no headers there, fuse-native cannot be compiled, and node-gyp does not go to fetch them.
    npm_config_nodedir: workspace.dir,
    ...more,
  };
  return workspace.output(['bash', '--norc', '-ec', script], { cwd, env, timeoutMs: NPM_MS });
}

function run(binDir: string, ...command: string[]) {
  return workspace.run(command, { env: { PATH: `${binDir}:${SYSTEM_PATH}` }, timeoutMs: NPM_MS });
}

/** Mounts the shared sandbox like an existing cell. Returns all that was printed. */
async function useExistingCell(binDir: string, env = {}): Promise<string> {
  const volume = await sharedSandbox().createVolume({ acl: { alice: 'all' } });
  const client = new Afsd({ env: { ...env, PATH: `${binDir}:${SYSTEM_PATH}` } });
  await client.kinit('alice');
  const script = `exec 2>&1; afsd -confdir etc -dynroot; aklog; echo ours > ${client.path(volume, 'file')}; afsd -shutdown`;
  const output = await succeeds(script, client);
  expect(await sharedSandbox().asAdmin(volume, 'cat file')).toBe('ours\n');
  return output;
}

beforeAll(async () => {
  workspace = scopedWorkspace();
  repository = join(workspace.dir, 'repository');
  const isSource = (path: string) => !/^(\.git|node_modules|dist|build)$/.test(relative(CHECKOUT, path));
  cpSync(CHECKOUT, repository, { recursive: true, filter: isSource });
  const commit = 'git -c user.name=test -c user.email=test@example.org commit -qm test';
  await workspace.output(['sh', '-ec', `git init -q; git add .; ${commit}`], { cwd: repository });
  tarball = join(repository, (await withNpm('npm pack --silent', repository)).trim());
}, NPM_MS);

test('the lock file names no registry', () => {
  expect(readFileSync(join(CHECKOUT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"');
});

test('the tarball holds what runs, the bindings and what builds them', async () => {
  const files = (await workspace.output(['tar', 'tzf', tarball]))
    .trim()
    .replace(/^package\//gm, '')
    .split('\n');
  expect(files.filter((file) => !/^(README\.md|dist\/.*\.js|native-bindings\/.*\.[ch])$/.test(file)).sort()).toEqual([
    'LICENSE',
    'build/completion.bash',
    ...BINDINGS,
    'cacheinfo.example',
    'dist/library/index.d.ts',
    'dist/library/types.d.ts',
    'package.json',
    'scripts/build-native.mjs',
    'scripts/install.mjs',
    'systemd/system/afsd.service',
    'systemd/user/afsd.service',
  ]);
});

describe('the tarball, installed globally with no compiler', { timeout: NPM_MS }, () => {
  let prefix, binDir;

  beforeAll(async () => {
    prefix = join(workspace.dir, 'from-tarball');
    binDir = join(prefix, 'bin');
    await withNpm(`npm install --global --prefix ${prefix} ${tarball}`, workspace.dir, { CC: 'false' });
  }, NPM_MS);

  test('runs the demo', async () => {
    const outcome = await run(binDir, 'afsd', '-demo', '--', 'sh', '-ec', DEMO);
    expect(outcome).toEqual({ status: 0, stdout: DEMO_OUTPUT, stderr: '' });
  });

  test('mounts an existing cell through the prebuilt binding', async () => {
    expect(await useExistingCell(binDir)).toMatch(/^afsd: AFS is mounted/);
  });

  test('exports openCell with its types, and nothing else', async () => {
    const cwd = join(prefix, 'lib');
    const program = `
      console.log(Object.keys(await import('afsd')));
      await import('afsd/dist/vfs/vfs.js').catch(({ code }) => console.log(code));`;
    expect(await workspace.output([process.execPath, '--input-type=module', '-e', program], { cwd })).toBe(
      "[ 'openCell' ]\nERR_PACKAGE_PATH_NOT_EXPORTED\n",
    );

    workspace.writeFile(
      join(cwd, 'user.mts'),
      `import { openCell, type Stats } from 'afsd';
      const cell = await openCell('example.org', { kerberos: true });
      export const stats: Stats = await cell.stat('.');
      // @ts-expect-error A Buffer lists as Buffers.
      export const names: string[] = await cell.list(Buffer.from('.'));`,
    );
    const modules = join(CHECKOUT, 'node_modules');
    const options = `--noEmit --strict --module nodenext --types node --typeRoots ${modules}/@types`.split(' ');
    const checked = await workspace.run([join(modules, '.bin/tsc'), ...options, 'user.mts'], { cwd });
    expect(checked).toMatchObject({ status: 0, stdout: '' });
  });

  test('builds a binding afresh if the prebuilt one will not load', async () => {
    const root = join(prefix, 'lib/node_modules/afsd');
    const binding = workspace.writeFile(join(root, 'build/native/system.node'), 'built for another machine');
    await withNpm(`npm rebuild --global --prefix ${prefix} afsd`, workspace.dir);
    const program = `console.log(typeof require('${binding}').peerCredentials)`;
    expect(await workspace.output([process.execPath, '-e', program])).toBe('function\n');
  });
});

describe('from a git URL', { timeout: NPM_MS }, () => {
  const builtIn = (modules: string) => BINDINGS.filter((file) => existsSync(join(modules, 'afsd', file)));

  test('a global install builds the bindings, and the demo and an existing cell work', async () => {
    const prefix = join(workspace.dir, 'from-git');
    const binDir = join(prefix, 'bin');
    await withNpm(`npm install --global --prefix ${prefix} git+file://${repository}`, workspace.dir);
    expect(builtIn(join(prefix, 'lib/node_modules'))).toEqual(BINDINGS);
    const outcome = await run(binDir, 'afsd', '-demo', '--', 'sh', '-ec', DEMO);
    expect(outcome).toEqual({ status: 0, stdout: DEMO_OUTPUT, stderr: '' });
    expect(await useExistingCell(binDir)).toMatch(/^afsd: AFS is mounted/);
  });

  test('when nothing native can be built, the install succeeds and the portable front end serves', async () => {
    // As on a machine with no libfuse 2, where fuse-native's install script tries to compile, and fails.
    const libraries = dirname(workspace.writeFile(join(workspace.dir, 'libraries/libfuse.so.2'), ''));
    const env = { CC: 'false', LD_LIBRARY_PATH: libraries };
    const project = workspace.makeFolder(join(workspace.dir, 'project'));
    await withNpm(`npm install --prefix . git+file://${repository}`, project, env);
    const modules = join(project, 'node_modules');
    expect(builtIn(modules)).toEqual([]);
    expect(existsSync(join(modules, 'fuse-native'))).toBe(false);
    expect(await useExistingCell(join(modules, '.bin'), env)).toMatch(/^afsd: using the portable front end/);
  });
});
