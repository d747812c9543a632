// Stores a new file from one buffer, with neither FUSE nor a cache in the way. Prints the seconds that it took.
//
//   node store.mjs ARGUMENTS-AS-JSON
import { pino } from 'pino';
import { loadSettings } from '../dist/config/load.js';
import { openClient } from '../dist/daemon/client.js';
import { storeData } from '../dist/protocol/rxafs.js';

const { options, volume, name, bytes } = JSON.parse(process.argv[2]);
const { vfs, close } = await openClient(loadSettings({ ...options, dynroot: 'full' }), pino({ level: 'silent' }));
const caller = vfs.callerOf(0, 0, 0);

let dir = vfs.root;
for (const step of ['.:mount', `${vfs.cells.home.name}:${volume}`]) dir = await vfs.namespace.lookup(caller, dir, step);
const { vnode } = await vfs.tree.createFile(caller, dir, name, 0o644);

const block = Buffer.alloc(2 ** 20, 1);
const blocks = Array.from({ length: bytes / block.length }, () => block);
const store = () => vfs.cache.runner.onVolume(vnode.home, caller.principal, storeData(vnode, {}, 0, blocks));
// The first store lets Node compile the code. The second must find the file as empty as the first did.
await store();
await vfs.cache.writer.truncate(vnode, caller.principal, 0);
const start = performance.now();
const { length } = (await store()).value;
const seconds = (performance.now() - start) / 1000;

if (length !== bytes) throw new Error(`${name}: ${length} bytes, not ${bytes}`);
await vfs.tree.unlink(caller, dir, name);
await close();
console.log(seconds);
