/** Deaths at moments that no test of a real mount can hit. Each part is made twice, on the same memory. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { LastingFiles } from '../../src/cache/lasting-files.js';
import { StatusCache } from '../../src/cache/status-cache.js';
import { Pags } from '../../src/cell/pags/pags.js';
import { UnfinishedCalls } from '../../src/cell/unfinished-calls.js';
import { Volume } from '../../src/cell/volume.js';
import { Gates } from '../../src/fuse/loans/gates.js';
import { Inodes } from '../../src/fuse/loans/inodes.js';
import { LastingState } from '../../src/lasting/state.js';
import { AfsError } from '../../src/protocol/errors.js';
import { LastingNodes } from '../../src/vfs/lasting-nodes.js';
import { Locks } from '../../src/vfs/locking/locks.js';
import { newMemory } from './memory.js';

vi.mock('../../src/protocol/rxafs.js', async (original) => ({
  ...(await original()),
  setLock: (_, type) => ({ name: type }),
  releaseLock: () => ({ name: 'release' }),
}));

// A real process that is stuck in `exec` would stall every search of /proc on the machine.
vi.mock('../../src/native/process-status.js', async (original) => ({
  ...(await original()),
  readStartTime: () => never(),
}));

const never = () => new Promise(() => {});

test('a newcomer who was waiting at a gate waits on until the names have come back', async () => {
  const memory = newMemory();
  const [alice, bob] = [1, 2].map((uid) => ({ uid, principal: `uid:${uid}` }));
  const node = { kind: 'volumes', key: '/home', name: 'home' };
  function start(namesReturned) {
    const inodes = new Inodes({
      lasting: LastingState.open(memory),
      root: { kind: 'dynamic root', key: '/' },
      lastingNodes: new LastingNodes(),
      cache: { lastingFiles: { inherited() {} } },
    });
    const gates = new Gates(inodes, (dir) => (dir.namesReturned = namesReturned));
    gates.takeOver();
    return { gates, dir: inodes.obtain(node) };
  }
  const first = start(never());
  for (const visitor of [alice, bob]) first.gates.admit(first.dir, visitor);

  const returned = Promise.resolve();
  const second = start(returned);
  second.gates.admit(second.dir, bob);
  expect(second.gates.closingFor(second.dir, bob)).toBe(returned);
  await returned;
  const third = start(never());
  expect(third.gates.closingFor(third.dir, bob)).toBeUndefined();
});

test("a PAG whose keeper's start time is withheld is lost, and does not hang the take-over", async () => {
  const memory = newMemory();
  LastingState.open(memory).values('pag').set('pag:1', { keeperPid: process.pid, startedAt: 1, uid: 0 });
  const pags = new Pags('/afs', LastingState.open(memory));
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  await Promise.all([pags.takeOver(), vi.advanceTimersByTimeAsync(5000)]);
  expect(pags.hasEnded('pag:1')).toBe(true);
});

test('callbacks stay short in a volume that has just been broken as a whole', () => {
  const memory = newMemory();
  function start() {
    const volume = new Volume({ name: 'cell' }, 7, 'ro', { servers: [] });
    const status = new StatusCache({}, {}, {}, 10);
    const files = new LastingFiles(status, LastingState.open(memory));
    files.takeOver({ revive: () => volume });
    files.idOf(status.vnode(volume, { vnode: 1, unique: 1 }));
    return { volume, status };
  }
  const { volume, status } = start();
  const before = Date.now();
  status.breakCallback([volume], { vnode: 0, unique: 0 });
  expect(start().volume.unsettledUntil).toBeGreaterThan(before);
});

test('the record of a file stays until its last user has released it, or for good if one never will', () => {
  const memory = newMemory();
  const volume = new Volume({ name: 'cell' }, 7, 'rw', { servers: [] });
  function start() {
    const status = new StatusCache({}, {}, {}, 10);
    const files = new LastingFiles(status, LastingState.open(memory));
    files.takeOver({ revive: () => volume });
    return { files, vnodes: [2, 4, 6].map((vnode) => status.vnode(volume, { vnode, unique: 1 })) };
  }
  const { files, vnodes } = start();
  const ids = vnodes.map((vnode) => files.retain(vnode));
  files.retain(vnodes[1]);
  files.idOf(vnodes[2]);
  for (const vnode of vnodes) files.release(vnode);
  const next = start();
  expect(ids.map((id) => next.files.inherited(id)?.vnode)).toEqual([undefined, 4, 6]);
});

/** `answer` stands for the server, and is given the name of each call. */
function startLocks(memory, answer) {
  const lasting = LastingState.open(memory);
  const vnode = { key: 'file', home: { type: 'rw' }, generation: 0 };
  const handle = { id: 1, vnode, principal: 'uid:1', isCreator: true };
  const cache = {
    runner: { onVolume: async (_volume, _principal, { name }) => (await answer(name), { sentAt: Date.now() }) },
    status: { validate() {}, refetch: () => ({ lockCount: 1 }) },
    lastingFiles: { idOf: () => 1, inherited: () => vnode },
  };
  const unfinished = new UnfinishedCalls({ recordIncoming() {}, resume: async () => {} }, lasting);
  const locks = new Locks(cache, {}, unfinished, lasting);
  locks.takeOver(new Map([[1, handle]]));
  const lock = (type) =>
    locks.lock({ family: 'fcntl', owner: 1, start: 0, end: 1, type, handle }, { hasLeft: () => false });
  return { lock, unfinished };
}

test('a read lock that was let go of for a write lock is on the server again, if that one is refused', async () => {
  const memory = newMemory();
  const calls = [];
  const first = startLocks(memory, (name) => (calls.push(name), name === 'write' && never()));
  await first.lock('read');
  void first.lock('write');
  await vi.waitFor(() => expect(calls).toEqual(['read', 'release', 'write']), 30_000);

  let readers = 0;
  const second = startLocks(memory, (name) => {
    if (name === 'write') throw new AfsError('EAGAIN', 'another client is reading');
    readers += name === 'read' ? 1 : -1;
  });
  await expect(second.lock('write')).rejects.toMatchObject({ code: 'EAGAIN' });
  expect(readers).toBe(1);
});

test('the outcome of a call that no lock waits for is not kept, to be taken for that of a later call', () => {
  const memory = newMemory();
  startLocks(memory).unfinished.noteLabelled('lock file', {}, {}, []);
  expect(startLocks(memory).unfinished.outcomeOf('lock file')).toBeUndefined();
});
