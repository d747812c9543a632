// Stores a new file from one buffer, with neither FUSE nor a cache in the way. Prints the seconds that it took.
//
//   node store.mjs ARGUMENTS-AS-JSON
import { storeData } from '../dist/protocol/rxafs.js';
import { openVolume } from './volume.mjs';

const { options, volume, name, bytes } = JSON.parse(process.argv[2]);
const { vfs, caller, root, close } = await openVolume(options, volume);
const { vnode } = await vfs.tree.createFile(caller, root, name, 0o644);

const block = Buffer.alloc(2 ** 20, 1);
const blocks = Array.from({ length: bytes / block.length }, () => block);
const store = () => vfs.cache.runner.onVolume(vnode.home, caller.principal, storeData(vnode, {}, 0, blocks));
// The first store lets Node compile the code. The second must find the file as empty as the first did.
await store();
await vfs.cache.writer.truncate(vnode, caller, 0);
const start = performance.now();
const { length } = (await store()).value;
const seconds = (performance.now() - start) / 1000;

if (length !== bytes) throw new Error(`${name}: ${length} bytes, not ${bytes}`);
await vfs.tree.unlink(caller, root, name);
await close();
console.log(seconds);
