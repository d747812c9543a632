// Run by npm once the package is in place. Nothing native fails the install: afsd works with no binding.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';

/** src/native/fuse-native.ts looks here first. */
const KEPT = 'build/kept/node_modules';

/** In a process of its own, since a binary from another machine may crash. */
const loads = (module) =>
  spawnSync(process.execPath, ['-e', 'require(process.argv[1])', module], { stdio: 'ignore' }).status === 0;

/** `npm install --global GIT-URL` deletes the dependencies that it has just unpacked. prepare.mjs says how. */
function restoreDependencies() {
  if (loads('commander')) return;
  const options = ['--no-global', '--prefix=.', '--omit=dev', '--no-save', '--no-package-lock', '--ignore-scripts'];
  if (spawnSync('npm', ['install', ...options], { stdio: 'inherit' }).status !== 0) process.exit(1);
}

function buildWhatDoesNotLoad() {
  const folders = readdirSync('native-bindings', { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const works = (name) =>
    name === 'keeper'
      ? spawnSync('build/native/afsd-keeper', { stdio: 'ignore' }).status === 0
      : loads(resolve('build/native', `${name}.node`));
  const broken = folders.map(({ name }) => name).filter((name) => !works(name));
  if (broken.length === 0) return;
  const words = ['scripts/build-native.mjs', '--force', ...broken];
  if (spawnSync(process.execPath, words, { stdio: 'inherit' }).status !== 0) {
    const rebuild = `npm rebuild ${process.env.npm_config_global === 'true' ? '--global ' : ''}afsd`;
    console.error(`afsd is installed without that. To try again, run "${rebuild}" with a C compiler at hand.`);
  }
}

/** Copies a package and those that it needs. */
function keep(name, neededBy) {
  const manifest = createRequire(neededBy).resolve(`${name}/package.json`);
  cpSync(dirname(manifest), join(KEPT, name), { recursive: true });
  for (const need of Object.keys(JSON.parse(readFileSync(manifest, 'utf8')).dependencies ?? {})) keep(need, manifest);
}

/**
 * Where there is neither a libfuse 2 nor a compiler, fuse-native's own install script fails, and npm then deletes it
 * once every script has run. That is just where we need it, and we can load it with the libfuse that it carries.
 */
function keepFuseNative() {
  if (loads('fuse-native')) rmSync(KEPT, { recursive: true, force: true });
  else keep('fuse-native', import.meta.url);
}

for (const step of [restoreDependencies, buildWhatDoesNotLoad, keepFuseNative]) {
  try {
    step();
  } catch (error) {
    console.error(`afsd: ${error.message.split('\n')[0]}`);
  }
}
