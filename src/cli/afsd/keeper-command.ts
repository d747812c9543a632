/** Starting the keeper, which then starts each server. */
import { accessSync, constants } from 'node:fs';
import type { Settings } from '../../config/settings.js';
import { loadFuse } from '../../native/fuse.js';
import { builtPath, loadBinding, REBUILD_ADVICE } from '../../native/load.js';
import { engineOptions } from './engine.js';
import { writeHandOver } from './hand-over.js';

const NO_STARTER = -1;

const keeperPath = (): string => builtPath('afsd-keeper');

/** Throws unless those that a server needs will load. */
export function requireBindings(): void {
  for (const name of ['fuse', 'system', 'rx']) loadBinding(name);
}

/** Throws an error that says what is missing, unless there is all that a keeper and its servers need. */
export function requireKeeper(): void {
  requireBindings();
  try {
    accessSync(keeperPath(), constants.X_OK);
  } catch (cause) {
    throw new Error(`cannot run ${keeperPath()} (${(cause as NodeJS.ErrnoException).code}); ${REBUILD_ADVICE}`);
  }
}

/** Servers run by the path that this command was given, links and all, so that they are whatever is installed then. */
export function keeperCommand({ mountDir, cache, logFile = '' }: Settings, settingsFd: number, starterFd = NO_STARTER) {
  const server = [process.execPath, ...engineOptions(cache), ...process.execArgv, process.argv[1]!, '--kept-server'];
  return [keeperPath(), mountDir, logFile, `${settingsFd}`, `${starterFd}`, ...server] as const;
}

/** Returns only by throwing. */
export function becomeKeeper(settings: Settings): void {
  const fd = writeHandOver(settings);
  loadFuse().execute(Buffer.from(`${keeperCommand(settings, fd).join('\0')}\0`), fd);
}
