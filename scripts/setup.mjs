// Installs what is missing, saying what, and builds. It imports only Node's own modules: it runs before `npm ci`.
//
//   node scripts/setup.mjs [--tests]      --tests adds the programs that the tests run on a mount
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const has = (program) => () => env.PATH.split(':').some((folder) => existsSync(`${folder}/${program}`));
const hasLibrary = (name) => () => spawnSync('pkg-config', ['--exists', name], { env }).status === 0;

/** Debian packages, each with a way to tell that it, or its like on another system, is present. */
const FOR_BUILDING = {
  gcc: has('cc'),
  'libc6-dev': () => existsSync('/usr/include/stdio.h'),
  'pkg-config': has('pkg-config'),
  'libfuse3-dev': hasLibrary('fuse3'),
  'libkrb5-dev': hasLibrary('krb5'),
  fuse3: has('fusermount3'),
};
const FOR_TESTS = {
  fio: has('fio'),
  git: has('git'),
  iproute2: has('ip'),
  make: has('make'),
  procps: has('ps'),
  rsync: has('rsync'),
  sqlite3: has('sqlite3'),
  'krb5-user': has('kinit'),
};

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, DEBIAN_FRONTEND: 'noninteractive' };

function fail(message) {
  console.error(`setup: ${message}`);
  process.exit(1);
}

/** Shows the program's output only if it fails. */
function run(program, ...words) {
  const { status, stdout, stderr, error } = spawnSync(program, words, { env, encoding: 'utf8', maxBuffer: Infinity });
  if (status !== 0) console.error(error?.message ?? stdout + stderr);
  return status === 0;
}

function installSystemPackages(wanted) {
  const missing = Object.keys(wanted).filter((name) => !wanted[name]());
  if (missing.length === 0) return;
  const list = missing.join(' ');
  if (!has('apt-get')()) fail(`install your system's equivalents of these Debian packages, then try again: ${list}`);
  if (process.getuid() !== 0) fail(`some packages are missing. Run: sudo apt-get install ${list}`);

  console.error(`Installing with apt: ${list}`);
  const apt = (...words) => run('apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300', ...words);
  // One unreachable source fails the update but seldom matters; if it does, the install says so.
  apt('update');
  if (!apt('install', '--yes', '--no-install-recommends', ...missing)) fail(`apt could not install ${list}`);
}

function installNodePackages() {
  const read = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {});
  const isCurrent = ([path, { version, optional }]) =>
    path === '' || optional || read(`${path}/package.json`).version === version;
  if (Object.entries(read('package-lock.json').packages).every(isCurrent)) return;

  console.error('Installing the npm packages in package-lock.json');
  if (!run('npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund')) fail('npm ci failed');
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
installSystemPackages({ ...FOR_BUILDING, ...(process.argv.includes('--tests') && FOR_TESTS) });
installNodePackages();
await import('./build.mjs');
