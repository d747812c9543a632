// Builds the native bindings and dist, each only if its sources have changed.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const STAMP = 'build/compiled';

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
/** Output goes to standard error, to keep it out of what `npm start -- COMMAND` prints. */
const succeeds = (script) => spawnSync(process.execPath, [script], { stdio: ['ignore', 2, 2] }).status === 0;

function compile() {
  const sources = readdirSync('src', { recursive: true }).map((path) => join('src', path));
  // An incremental build would not notice that its output is gone.
  if (!existsSync('dist')) for (const path of [STAMP, 'build/tsconfig.tsbuildinfo']) rmSync(path, { force: true });
  if (['tsconfig.json', 'package.json', ...sources].every((path) => modifiedAt(path) < modifiedAt(STAMP))) return true;

  console.error('Compiling TypeScript');
  const began = new Date();
  if (!succeeds('node_modules/typescript/bin/tsc')) return false;
  mkdirSync('build', { recursive: true });
  writeFileSync(STAMP, '');
  utimesSync(STAMP, began, began);
  return true;
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const results = [succeeds('scripts/build-native.mjs'), compile()];
process.exitCode = results.every(Boolean) ? 0 : 1;
