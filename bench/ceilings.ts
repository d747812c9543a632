/** The work of two rows with afsd's mount taken out. Each returns its seconds. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { configureClient } from '../src/sandbox/client.js';
import { VOLUME, type Lab } from './lab.js';

/** A cached read of a file on the disk that holds the clients' caches. */
export async function readLocally(lab: Lab, bytes: number): Promise<number> {
  const path = join(lab.workspace.dir, lab.newName());
  await lab.time('makeFile', { path, bytes });
  const seconds = await lab.time('read', { path, bytes, warm: true });
  rmSync(path);
  return seconds;
}

/** One call that stores a whole file from memory. */
export async function storeBare(lab: Lab, bytes: number): Promise<number> {
  const options = { confDir: configureClient(lab.workspace, lab.sandbox.layout).confDir, memcache: true };
  const json = JSON.stringify({ options, volume: VOLUME, name: lab.newName(), bytes });
  return Number(await lab.workspace.output([process.execPath, join(import.meta.dirname, 'store.mjs'), json]));
}
