// Run by npm before it packs a checkout, as it also does to install from a git URL. It installs no system package,
// and does without a binding that cannot be built.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installNodePackages } from './node-packages.mjs';

/**
 * For `npm install --global GIT-URL`, npm means to install our development packages in its temporary clone. It links
 * the clone into the global folder instead, unpacks the package through that link, and deletes the clone. This puts
 * the empty folder back, in the second run of this script, which comes once the inner npm has finished.
 */
function unlinkTemporaryClone() {
  const { npm_config_global_prefix: prefix, _PACOTE_NO_PREPARE_: isInnerNpm } = process.env;
  if (!prefix || isInnerNpm || !process.cwd().includes('/_cacache/tmp/git-clone')) return;
  const target = join(prefix, 'lib/node_modules/afsd');
  if (!existsSync(target) || realpathSync(target) !== process.cwd()) return;
  unlinkSync(target);
  mkdirSync(target);
}

unlinkTemporaryClone();
if (!existsSync('node_modules/typescript') && !installNodePackages()) process.exit(1);
spawnSync(process.execPath, ['scripts/build-native.mjs'], { stdio: 'inherit' });
await import('./compile.mjs');
