// Builds the native bindings and dist, each only if its sources have changed.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

for (const script of ['build-native.mjs', 'compile.mjs']) {
  // Output goes to standard error, to keep it out of what `npm start -- COMMAND` prints.
  const path = fileURLToPath(new URL(script, import.meta.url));
  if (spawnSync(process.execPath, [path], { stdio: ['ignore', 2, 2] }).status !== 0) process.exitCode = 1;
}
