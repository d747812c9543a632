/** What becomes of the requests that a server has read, and has not answered when it ends. */
import { readFileSync, rmSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { scopedWorkspace, sharedSandbox, startAfsd, startRelay, waitFor } from '../../support/index.js';
import { startPuppet } from '../puppet.js';

/** Returns once a process waits in `call`, by default for the daemon. */
async function stuckIn(puppet, call, where = /request_wait_answer|folio_wait|wait_on_page|fuse_/) {
  const outcome = puppet.attempt(call);
  outcome.catch(() => undefined);
  await waitFor(`${call} to wait`, () => where.test(readFileSync(`/proc/${puppet.pid}/wchan`, 'utf8')));
  return { outcome };
}

describe('with a file server that is slow to answer', () => {
  let afsd, relay, volume, cwd;
  const admin = (script) => sharedSandbox().asAdmin(volume, script);
  const silence = () => relay.set({ blackHoles: sharedSandbox().home.fileServers }).then(() => relay.resetTraffic());
  const sent = (call) => waitFor(call, async () => (await relay.traffic()).calls[call]);

  beforeAll(async () => {
    relay = await startRelay();
    afsd = await startAfsd({ cells: relay.cells, args: ['-timeout', '1000'] });
  });
  beforeEach(async () => {
    await relay.set({});
    volume = await sharedSandbox().createVolume();
    cwd = afsd.path(volume);
  });

  test('after a kill a read, an fsync and a mapping go on, and a mkdir that may have run fails', async () => {
    await admin('seq 200000 > cold; head -c 1000000 /dev/zero > mapped');
    const [reader, writer, mapper, maker] = await Promise.all([1, 2, 3, 4].map(() => startPuppet({ cwd })));
    await reader.run(`cold = mmap.mmap(os.open('cold', O_RDWR), 0)`);
    await writer.run(`fd = os.open('written', O_WRONLY | O_CREAT); os.write(fd, b'x')`);
    await mapper.run(`pages = mmap.mmap(os.open('mapped', O_RDWR), 0); _ = pages[:]`);
    await maker.run(`os.mkdir('first')`);
    await silence();
    const waiting = [
      await stuckIn(reader, 'cold[-7:]'),
      await stuckIn(writer, `os.write(fd, b'y'); os.fsync(fd)`),
      await stuckIn(mapper, `pages[:] = b'm' * len(pages); pages.flush()`),
      await stuckIn(maker, `os.mkdir('second')`),
    ];
    await sent('MakeDir');
    await afsd.killServer();
    await relay.set({});
    expect(await Promise.all(waiting.map(({ outcome }) => outcome))).toEqual(['200000\n', 'ok', 'ok', 'EIO']);
    expect(afsd.log()).toContain(`Mkdir for uid 0 (pid ${maker.pid}) fails with EIO: it was under way`);
    expect(await admin('cat written; tr -d m < mapped | wc -c; ls')).toBe('xy0\ncold\nfirst\nmapped\nwritten\n');
  });

  test('a write that a signal ends before its bytes are taken fails, and they are never stored', async () => {
    await admin('echo -n old > log');
    const writer = await startPuppet({ cwd });
    await writer.run(`fd = os.open('log', O_WRONLY | O_APPEND)`);
    // The append must then ask where the file ends.
    await afsd.sh('fs flush log', { cwd });
    await silence();
    // Python's own `write` would try again.
    await writer.run('libc = __import__("ctypes").CDLL(None); signal.signal(signal.SIGINT, lambda *_: None)');
    const { outcome } = await stuckIn(writer, `libc.write(fd, b' lost', 5)`);
    await sent('FetchStatus');
    writer.signal('SIGINT');
    expect(await outcome).toBe(-1);
    await relay.set({});
    await writer.run(`os.write(fd, b' new'); os.close(fd)`);
    expect(await admin('cat log')).toBe('old new');
  });

  test('a server that is killed with a thread stuck in a notice is replaced, and then ends', async () => {
    await admin('touch known');
    const maker = await startPuppet({ cwd });
    await maker.run(`os.stat('known'); os.mkdir('first')`);
    await silence();
    // The kernel holds the directory's lock during this call, and taking back `known` needs that lock.
    const { outcome } = await stuckIn(maker, `os.mkdir('new')`);
    await sent('MakeDir');
    await afsd.sh('fs flushall');
    const tasks = `/proc/${(await afsd.findServer()).pid}/task`;
    await waitFor('the notice to wait', () => afsd.sh(`grep -l '^State:.D' ${tasks}/*/status`));
    await afsd.killServer();
    await relay.set({});
    expect(await outcome).toBe('EIO');
    await waitFor('the old server to end', () => afsd.sh(`test ! -e ${tasks}`));
  });
});

/** Makes a server die at a chosen point of a request. Each file in `orders` is good for one death, or holds a mkdir. */
const FAULTS = (orders) => `
  import { existsSync, realpathSync, rmSync } from 'node:fs';
  const die = () => process.kill(process.pid, 'SIGKILL');
  const dieIfTold = (name) => existsSync('${orders}/' + name) && (rmSync('${orders}/' + name), die());
  if (process.argv[2] === '--kept-server') {
    const module = (path) => import(new URL('../../' + path, 'file://' + realpathSync(process.argv[1])));
    const [{ Dispatcher }, { Op }] = [await module('fuse/dispatcher.js'), await module('native/fuse.js')];
    const { dispatch, interrupt } = Dispatcher.prototype;
    Dispatcher.prototype.dispatch = function (op, request, raw) {
      if (raw.name === 'poison') die();
      dieIfTold('before-' + Op[op]);
      const { fuse } = request;
      if (op === Op.Write) request.answer = (reply) => (reply(fuse, request.token), dieIfTold('after-Write'), true);
      if (op === Op.Open) request.answer = (reply) => (dieIfTold('reply-Open'), reply(fuse, request.token));
      dispatch.call(this, op, request, raw);
    };
    const { prototype: tree } = (await module('vfs/tree.js')).Tree;
    const { mkdir } = tree;
    tree.mkdir = async function (...words) {
      while (existsSync('${orders}/hold-mkdir')) await new Promise((resolve) => setTimeout(resolve, 20));
      return mkdir.apply(this, words);
    };
    const { prototype: callbacks } = (await module('daemon/callback-service.js')).CallbackService;
    const { CallbackOp } = await module('protocol/rxafscb.js');
    const { answer } = callbacks;
    callbacks.answer = async function (request, from) {
      // A second is time enough to tell the file server that we have its request.
      if (request.readUInt32BE() === CallbackOp.CallBack && existsSync('${orders}/in-break')) await new Promise((resolve) => setTimeout(resolve, 1000)).then(() => dieIfTold('in-break'));
      return answer.call(this, request, from);
    };
    const { prototype: rescues } = (await module('cache/failures/rescue-store.js')).RescueStore;
    const { extend } = rescues;
    rescues.extend = function (...words) {
      return extend.apply(this, words).finally(() => dieIfTold('after-extend'));
    };
    Dispatcher.prototype.interrupt = function (token) {
      dieIfTold('before-Interrupt');
      interrupt.call(this, token);
    };
  }`;

describe('with a server that dies in the middle of a request', () => {
  let afsd, volume, puppet, order;
  const restarts = async () => (await afsd.findServer()).restarts;

  beforeAll(async () => {
    const workspace = scopedWorkspace();
    const preload = workspace.writeFile(join(workspace.dir, 'faults.mjs'), FAULTS(workspace.dir));
    order = (name) => workspace.writeFile(join(workspace.dir, name), '');
    [afsd, volume] = await Promise.all([
      startAfsd({ env: { NODE_OPTIONS: `--import ${preload}` } }),
      sharedSandbox().createVolume(),
    ]);
    puppet = await startPuppet({ cwd: afsd.path(volume) });
  });

  test('a write at an offset is run again, an append that had begun fails, and one that was answered stands', async () => {
    const before = await restarts();
    await puppet.run(`fd = os.open('file', O_WRONLY | O_CREAT); end = os.open('file', O_WRONLY | O_APPEND)`);
    order('before-Write');
    expect(await puppet.attempt(`os.write(fd, b'a' * 500000)`)).toBe(500_000);
    order('before-Write');
    expect(await puppet.attempt(`os.write(end, b'b')`)).toBe('EIO');
    order('after-Write');
    expect(await puppet.attempt(`os.write(end, b'c')`)).toBe(1);
    await puppet.run('os.close(fd); os.close(end)');
    expect(await sharedSandbox().asAdmin(volume, 'wc -c < file; tr -d a < file')).toBe('500001\nc');
    expect(await restarts()).toBe(before + 3);
    expect(afsd.log().match(/Write for uid 0 .* fails with EIO/g)).toHaveLength(1);
  });

  test('an append that has just joined held ones on disk is stored once, though the end of the file moves', async () => {
    await afsd.restart();
    const before = await restarts();
    const admin = (script) => sharedSandbox().asAdmin(volume, script);
    await admin('mkdir private; fs setacl -clear private alice all system:administrators all');
    await afsd.login('alice');
    await puppet.run(`put('private/log', b'one '); fd = os.open('private/log', O_WRONLY | O_APPEND)`);
    await afsd.sh('unlog');
    expect(await puppet.attempt(`os.write(fd, b'two '); os.fsync(fd)`)).toBe('EACCES');
    await puppet.run(`os.write(fd, b'x' * 200000)`);
    order('after-extend');
    expect(await puppet.attempt('os.fsync(fd)')).toBe('EACCES');
    await admin('printf "other " >> private/log');
    await afsd.login('alice');
    await puppet.run('os.close(fd)');
    await afsd.sh('unlog');
    expect(await restarts()).toBe(before + 1);
    expect(await admin('wc -c < private/log; tr -s x < private/log')).toBe(`${14 + 200_000}\none other two x`);
  });

  test('a handle that was recorded and never sent does not keep its file open', async () => {
    await afsd.restart();
    const before = await restarts();
    await puppet.run(`os.mkdir('unsent'); put('unsent/file', b'text')`);
    order('reply-Open');
    expect(await puppet.run(`get('unsent/file')`)).toBe('text');
    expect(await restarts()).toBe(before + 1);
    await puppet.run(`os.unlink('unsent/file')`);
    await waitFor('no hidden name', async () => (await puppet.run(`ls('unsent')`)).length === 0);
  });

  test('a break that only the dead server had taken is answered, so that later ones still come', async () => {
    await afsd.restart();
    const before = await restarts();
    const admin = (script) => sharedSandbox().asAdmin(volume, script);
    await puppet.run(`put('broken', b'old'); put('other', b'old'); get('broken')`);
    order('in-break');
    const written = admin('echo -n new > broken');
    await waitFor('the next server', async () => (await restarts()) > before);
    expect(await puppet.run(`get('other')`)).toBe('old');
    await written;
    await waitFor('the break to be answered', async () => (await afsd.findServer()).cache.callbacksBroken > 0);
    await admin('echo -n new > other');
    expect(await puppet.run(`get('other'), get('broken')`)).toEqual(['new', 'new']);
  });

  test('a signal that only the dead server had heard of still ends a wait for a lock', async () => {
    await afsd.restart();
    const before = await restarts();
    await puppet.run(`flock(os.open('locked', O_RDWR | O_CREAT), LOCK_EX)`);
    const waiter = await startPuppet({ cwd: afsd.path(volume) });
    await waiter.run(`
      def give_up(*_): raise OSError(4, 'interrupted')
      signal.signal(signal.SIGUSR1, give_up); fd = os.open('locked', O_RDWR)`);
    const { outcome } = await stuckIn(waiter, 'flock(fd, LOCK_EX)');
    order('before-Interrupt');
    // The kernel itself ends a request that no server has read yet.
    await puppet.run(`os.statvfs('.')`);
    waiter.signal('SIGUSR1');
    expect(await outcome).toBe('EINTR');
    expect(await restarts()).toBe(before + 1);
  });

  test('a restart waits for a mkdir that is under way, and the old server answers others meanwhile', async () => {
    const { pid } = await afsd.findServer();
    const hold = order('hold-mkdir');
    const { outcome } = await stuckIn(puppet, `os.mkdir('slow')`);
    const restarted = afsd.restart();
    await waitFor('the restart to wait', () => afsd.log().includes('The restart waits for 1 request'));
    await statfs(afsd.mountDir);
    expect((await afsd.findServer()).pid).toBe(pid);
    rmSync(hold);
    expect(await outcome).toBe('ok');
    await restarted;
    expect(afsd.server.pid).not.toBe(pid);
  });

  test('a request that kills every server fails after the fifth, and the mount goes on', async () => {
    await afsd.restart();
    const before = await restarts();
    expect(await puppet.attempt(`os.stat('poison')`)).toBe('EIO');
    expect(await restarts()).toBe(before + 5);
    expect(afsd.log()).toMatch(/Lookup for uid 0 .* fails with EIO: 5 servers have died while they ran it/);
    expect(await puppet.run(`put('after', b'fine'); get('after')`)).toBe('fine');
  });
});
