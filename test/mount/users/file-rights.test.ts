/** Files with rights of their own, which no stock server gives. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { EVERYONE } from '../../../src/vfs/audience.js';
import { Server } from '../../../src/cell/servers/server.js';
import { parseRights } from '../../../src/protocol/acl.js';
import { Endpoint } from '../../../src/rx/index.js';
import { directoryPages } from '../../support/directory-pages.js';
import { startFakeCell } from '../../support/fake-cell.js';
import { sharedSandbox, soon, startAfsd } from '../../support/index.js';
import { words } from '../../support/replies.js';
import { startJudge } from '../judge.js';
import { startPuppet } from '../puppet.js';

const [CALL_BACK, FAKE_VOLUME] = [204, 100];
const giving = (rights, parent = 1) => ({
  callerAccess: parseRights(rights),
  anonymousAccess: parseRights(rights),
  parent,
});
const file = (rights, parent?) => ({ data: Buffer.from('data'), status: giving(rights, parent), isRefused: false });
const directory = (rights, names) => ({
  data: directoryPages(Object.entries(names).map(([name, vnode]) => [name, { vnode, unique: 1 }])),
  status: giving(rights),
});

test("a file's own rights give and take away, and the kernel is lent no more than they allow", async () => {
  const files = {
    1: directory('rlw', { plain: 2, frozen: 4, secret: 6, closed: 3 }),
    2: file('rlw'),
    4: file('rl'),
    6: { ...file('none'), isRefused: true },
    3: directory('l', { shared: 8, inherits: 10 }),
    8: file('rl', 3),
    10: { ...file('l', 3), isRefused: true },
  };
  const cell = await startFakeCell('fake.test', files);
  const afsd = await startAfsd({ cells: [sharedSandbox().layout.home, cell] });
  const { run, attempt } = await startPuppet({ cwd: `${afsd.mountDir}/fake.test` });
  const endpoint = await Endpoint.open({ address: '127.0.0.1', ports: [0], version: 'test' });
  onTestFinished(() => endpoint.close());
  const breakCallback = (vnode) =>
    endpoint.connect(cell.caller, 1).call([words(CALL_BACK, 1, FAKE_VOLUME, vnode, 1, 0)]);

  expect(await run(`[os.access(name, W_OK) for name in ('plain', 'frozen')]`)).toEqual([true, false]);
  expect(await attempt(`os.open('frozen', O_WRONLY)`)).toBe('EACCES');
  for (const name of ['plain', 'frozen', 'closed/shared']) expect(await attempt(`get('${name}')`), name).toBe('data');
  for (const name of ['secret', 'closed/inherits']) expect(await attempt(`get('${name}')`), name).toBe('EACCES');

  // A change of the file's ACL breaks the file's callback alone.
  files[4].isRefused = true;
  await breakCallback(4);
  for (const call of [`get('frozen')`, `os.stat('frozen')`]) expect(await attempt(call), call).toBe('EACCES');

  // And one of the directory's breaks the directory's alone, though the file inherits it.
  files[1].status = files[2].status = giving('rl');
  await breakCallback(1);
  expect(await run(`os.access('plain', W_OK), get('plain')`)).toEqual([false, 'data']);
});

/** The fake cell takes no tokens, so these change a stock server's replies, in process. */
async function twoUsers(change, hasFileRights = false) {
  const sandbox = sharedSandbox();
  const volume = await sandbox.createVolume({ acl: { 'system:anyuser': 'rl' } });
  await sandbox.asAdmin(volume, 'echo data > first; echo data > second');
  const { vfs } = await startJudge(volume);
  const [admin, bob] = ['admin', 'bob'].map((principal) => ({ uid: 9, gid: 9, principal }));
  const volumes = await vfs.namespace.lookup(admin, vfs.root, '.:mount');
  const root = await vfs.namespace.lookup(admin, volumes, `${volume.cell}:${volume.name}`);
  await Promise.all([admin, bob].map((caller) => vfs.namespace.directory(caller, root.vnode)));

  const calls = [];
  const { call } = Server.prototype;
  const spy = vi.spyOn(Server.prototype, 'call').mockImplementation(async function (identity, rpc, limits) {
    const reply = await call.call(this, identity, rpc, limits);
    if (rpc.name === 'GetEntryByNameU') return { ...reply, value: { ...reply.value, hasFileRights } };
    if (!/Status|FetchData/.test(rpc.name)) return reply;
    calls.push(rpc.name);
    const isBob = identity === vfs.tokens.identityOf('bob', volume.cell);
    const changed = (entry) => (entry.status.type === 'file' ? change(entry, isBob) : entry);
    return { ...reply, value: Array.isArray(reply.value) ? reply.value.map(changed) : changed(reply.value) };
  });
  onTestFinished(() => spy.mockRestore());
  const find = (caller, name) => vfs.namespace.lookup(caller, root, name);
  return { vfs, admin, bob, root, find, calls };
}

const notForAnyone = (entry) => ({ ...entry, status: { ...entry.status, anonymousAccess: 0 } });
const EACCES = 13;

test("what one user has cached is kept from another whom the file's ACL refuses, by shortcuts and leases too", async () => {
  const { vfs, admin, bob, root, find } = await twoUsers((entry, isBob) => (isBob ? EACCES : notForAnyone(entry)));
  const node = await find(admin, 'first');
  await vfs.files.release(await vfs.files.open(admin, node, 0));
  const { shortcuts, leases } = vfs;
  const shortcutsOf = (caller) =>
    [shortcuts.lookup(caller, root, 'first'), shortcuts.stat(caller, node), shortcuts.open(caller, node, 0)].map(
      Boolean,
    );

  await expect(vfs.files.open(bob, node, 0)).rejects.toMatchObject({ code: 'EACCES' });
  expect(await find(bob, 'first')).toMatchObject({ kind: 'hidden' });
  expect([shortcutsOf(admin), shortcutsOf(bob)]).toEqual([
    [true, true, true],
    [false, false, false],
  ]);
  expect((await vfs.listings.list(bob, root)).nodeOf('first')).toBeUndefined();
  expect(leases.nameUntil(node, EVERYONE)).toBe(0);
});

test('in a volume that is marked as having them, a second user is asked about though no reply has differed', async () => {
  const { vfs, admin, bob, root, find } = await twoUsers((entry, isBob) => (isBob ? EACCES : entry), true);
  await root.vnode.home.relocate();
  await expect(vfs.files.open(bob, await find(admin, 'first'), 0)).rejects.toMatchObject({ code: 'EACCES' });
});

test('in a stock cell a second user costs no call for a file, even after a reply that crossed a change of ACL', async () => {
  let replies = 0;
  const { vfs, admin, bob, root, find, calls } = await twoUsers((entry) =>
    replies++ === 0 ? notForAnyone(entry) : entry,
  );
  await find(admin, 'first');
  await soon('the check', () => !vfs.cache.status.isFresh(root.vnode));
  await vfs.namespace.directory(bob, root.vnode);
  const node = await find(admin, 'second');
  await vfs.files.open(admin, node, 0);
  calls.length = 0;
  await vfs.files.open(bob, await find(bob, 'second'), 0);
  expect(calls).toEqual([]);
  expect(vfs.leases.nameUntil(node, EVERYONE)).toBeGreaterThan(0);
});
