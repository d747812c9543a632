// Fetches one file into a new cache, with no FUSE in the way. Prints the seconds and our CPU seconds as JSON.
//
//   node fetch.mjs ARGUMENTS-AS-JSON
import { ticketForCell, tokenOf } from '../dist/cell/login.js';
import { defaultCache } from '../dist/native/krb5.js';
import { openVolume } from './volume.mjs';

const { options, level, volume, name } = JSON.parse(process.argv[2]);
const { vfs, caller, root, close } = await openVolume(options, volume);
const cell = vfs.cells.home;
vfs.tokens.set(caller.principal, tokenOf(cell.name, ticketForCell(defaultCache(), cell).ticket, 0));
// No command chooses the auth level, which OpenAFS's client does not offer either.
vfs.tokens.identityOf(caller.principal, cell.name).credential.level = level;

const node = await vfs.namespace.lookup(caller, root, name);
const handle = await vfs.files.open(caller, node, 0);
const target = Buffer.alloc(2 ** 20);
const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
for (let at = 0, count; (count = await vfs.files.read(handle, at, target)) > 0;) at += count;
const { user, system } = process.cpuUsage(cpuBefore);
const seconds = (performance.now() - start) / 1000;

if (vfs.cache.chunks.bytesOf(node.vnode) !== node.vnode.length) throw new Error('the file is not all in the cache');
await close();
console.log(JSON.stringify({ seconds, cpuSeconds: (user + system) / 1e6 }));
