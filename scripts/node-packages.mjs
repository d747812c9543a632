import { spawnSync } from 'node:child_process';

/** Installs what package-lock.json lists into the working directory, and says whether that worked. */
export function installNodePackages() {
  console.error('Installing the npm packages in package-lock.json');
  // The options of the npm command that runs us, such as --global, would be inherited.
  const here = ['--no-global', '--no-dry-run', '--prefix=.', '--include=dev', '--include=optional'];
  const words = ['ci', ...here, '--ignore-scripts', '--no-audit', '--no-fund'];
  const { status, stdout, stderr, error } = spawnSync('npm', words, { encoding: 'utf8', maxBuffer: Infinity });
  if (status !== 0) console.error(error?.message ?? stdout + stderr);
  return status === 0;
}
