/** Stores in pieces that fail with later pieces stored. No real server can be made to run them in a chosen order. */
import { randomBytes } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { PieceWindow } from '../../src/cell/servers/piece-window.js';
import { ANONYMOUS } from '../../src/cell/tokens.js';
import { sizeCache } from '../../src/config/sizing.js';
import { LastingState } from '../../src/lasting/state.js';
import { AfsError } from '../../src/protocol/errors.js';
import { XdrReader } from '../../src/protocol/xdr.js';
import { scopedWorkspace, soon } from '../support/index.js';
import { fetchReply, promisedReply, statusReply } from '../support/replies.js';

const PIECE = 16384;
const PIECES = 24;
const SOURCE = randomBytes(PIECES * PIECE - 100);
const THEIRS = Buffer.from('theirs');
const [FETCH_STATUS, STORE_STATUS, FETCH_DATA] = [132, 135, 65537];
const SET_MODE = 8;
const TOKEN = { credential: {}, retired: false };
const AUTHOR = { uid: 1, principal: 'uid:1', isCreator: true, path: () => '/file' };

/** One file, on a server that runs each store after its own number of turns, and fails the piece at `failsAt`. */
class FakeServer {
  bytes = Buffer.alloc(0);
  dataVersion = 0;
  mtime = 1;
  mode = 0o644;
  identity = TOKEN;
  /** The error of every store of data, and of every store of status. */
  refusals = { data: '', status: '' };
  stores = 0;
  isDown = false;
  hasFailed = false;
  link = { minRttMs: 20, retransmissions: 0, flow: { fullWindows: 99 } };
  usefulCalls = 8;
  pieceWindow = new PieceWindow();
  callbacksLost = 0;

  constructor(readonly plan) {}

  identityOf = () => this.identity;

  async onVolume(_volume, _principal, rpc) {
    const value = await rpc.invoke(async (request, sink) => {
      const reply = await this.#answer(Buffer.concat(request));
      sink?.(reply, 0, reply.length);
      return reply;
    });
    return { value, server: this, identity: ANONYMOUS, sent: Infinity, sentAt: Date.now() };
  }

  write(offset, data, cutAt = Infinity) {
    const old = this.bytes.subarray(0, Math.min(cutAt, this.bytes.length));
    this.bytes = Buffer.concat([old], Math.max(old.length, offset + data.length));
    data.copy(this.bytes, offset);
    this.dataVersion++;
  }

  #status = () => statusReply({ length: this.bytes.length, dataVersion: this.dataVersion, mtime: this.mtime });

  async #answer(request) {
    if (this.isDown) throw new AfsError('ETIMEDOUT', 'down');
    if (this.identity === ANONYMOUS) throw new AfsError('EACCES', 'no token');
    const args = new XdrReader(request);
    const [opcode] = args.words(4);
    if (opcode === FETCH_STATUS) return promisedReply(this.#status());
    if (opcode === FETCH_DATA)
      return fetchReply(this.bytes.subarray(args.u64()).subarray(0, args.u64()), this.#status());
    const [mask, mtime, , , mode] = args.words(6);
    const refusal = opcode === STORE_STATUS ? this.refusals.status : this.refusals.data;
    if (refusal) throw new AfsError(refusal, 'refused');
    if (opcode === STORE_STATUS) {
      if (mask & SET_MODE) this.mode = mode;
      else this.mtime = mtime;
      return this.#status();
    }
    this.stores++;
    const [offset, length, cutAt] = [args.u64(), args.u64(), args.u64()];
    const { code, failsAt, turns, part } = this.plan;
    for (let left = turns[Math.floor(offset / PIECE)]; left > 0; left--) await turn();
    if (this.isDown) throw new AfsError('ETIMEDOUT', 'down');

    const data = request.subarray(request.length - length);
    const fails = offset === failsAt * PIECE && length > 0 && (!this.hasFailed || code === 'ENOSPC');
    if (!fails || code !== 'EDQUOT') {
      this.write(offset, fails ? data.subarray(0, part) : data, cutAt);
      this.mtime = mtime;
    }
    if (!fails) return this.#status();
    this.hasFailed = true;
    this.isDown = code === 'ETIMEDOUT';
    throw new AfsError(code, 'failed');
  }
}

const plans = (code) =>
  fc.record({
    code: fc.constant(code),
    failsAt: fc.nat(PIECES - 2),
    turns: fc.array(fc.nat(6), { minLength: PIECES, maxLength: PIECES }),
    part: fc.constantFrom(1, 5000),
  });

const isClean = (bytes) => bytes.equals(SOURCE.subarray(0, bytes.length));

async function openOn(server = new FakeServer({ failsAt: -1, turns: [] })) {
  const cacheSettings = sizeCache({ memcache: true }, 4096, () => undefined);
  const settings = { cache: cacheSettings, daemons: 1, rescueDir: scopedWorkspace().dir };
  const log: string[] = [];
  const cache = await Cache.open(settings, server, pino({}, { write: (line) => log.push(line) }), LastingState.open());
  const volume = {
    cell: { name: 'cell' },
    id: 1,
    type: 'rw',
    created: 77,
    broken: 0,
    preferredServer: server,
    location: { servers: [] },
  };
  const vnode = cache.status.vnode(volume, { vnode: 2, unique: 2 });
  await cache.status.validate(vnode, AUTHOR.principal);
  vnode.writers = new Set([AUTHOR]);
  const write = (offset, data) => cache.writer.write(vnode, AUTHOR, { offset, data, isAppend: false, coauthors: [] });
  return { server, cache, vnode, write, log };
}

/** Runs `check` on a failed write for each of some plans, and requires that some of them did make holes. */
async function afterFailures(code, check, beforeMending = (_server) => undefined) {
  let withHoles = 0;
  const property = fc.asyncProperty(plans(code), async (plan) => {
    const server = new FakeServer(plan);
    const opened = await openOn(server);
    const { cache, vnode, write } = opened;

    const refused = cache.failures.refused.bind(cache.failures);
    cache.failures.refused = (...words) => {
      withHoles += Number(!isClean(server.bytes));
      beforeMending(server);
      return refused(...words);
    };
    await write(0, SOURCE);
    await cache.writer.flush(vnode);
    await check(opened);
    await cache.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 8 });
  expect(withHoles).toBeGreaterThan(2);
}

async function expectRetryToComplete({ server, cache, vnode }) {
  const [rescue] = await cache.rescues.all();
  server.plan.failsAt = -1;
  await cache.failures.retry(vnode, AUTHOR.principal, rescue, false);
  expect(server.bytes.equals(SOURCE)).toBe(true);
}

test.each(['EDQUOT', 'ENOSPC'])('%s leaves no holes, and a retry of the rescue completes the file', (code) =>
  afterFailures(code, async (failed) => {
    expect(isClean(failed.server.bytes)).toBe(true);
    await expectRetryToComplete(failed);
  }),
);

test('after an outage, held bytes fill the holes and complete the file', () =>
  afterFailures('ETIMEDOUT', async ({ server, cache, vnode }) => {
    server.isDown = false;
    await cache.writer.flush(vnode);
    expect([server.bytes.equals(SOURCE), await cache.rescues.all()]).toEqual([true, []]);
  }));

test('after an outage, the holes of a file that was closed are filled unasked', () =>
  afterFailures('ETIMEDOUT', async (failed) => {
    const { server, cache, vnode } = failed;
    server.isDown = false;
    await cache.writer.leave(vnode, AUTHOR);
    cache.writer.flushDue();
    await soon('the mending', () => !vnode.isBeingChanged);
    expect(isClean(server.bytes)).toBe(true);
    await expectRetryToComplete(failed);
  }));

test.each(['EDQUOT', 'ENOSPC', 'ETIMEDOUT'])("after %s, another client's append is never cut off", (code) =>
  afterFailures(
    code,
    async ({ server, cache, vnode }) => {
      server.isDown = false;
      server.plan.failsAt = -1;
      await cache.writer.flush(vnode);
      expect(server.bytes.subarray(-THEIRS.length)).toEqual(THEIRS);
      if (code === 'EDQUOT') expect(isClean(server.bytes.subarray(0, -THEIRS.length))).toBe(true);
      expect(await cache.rescues.all()).toHaveLength(1);
    },
    (server) => server.write(server.bytes.length, THEIRS),
  ),
);

test('zeros that another client has written during an outage are not taken for holes', () =>
  afterFailures('ETIMEDOUT', async ({ server, cache, vnode }) => {
    server.isDown = false;
    server.write(server.plan.failsAt * PIECE, Buffer.alloc(PIECE));
    server.mtime++;
    const theirs = Buffer.from(server.bytes);
    await cache.writer.flush(vnode);
    expect(server.bytes.equals(theirs)).toBe(true);
  }));

test.each(['a write', 'a new time', 'a sync', 'a truncation'])('holes are filled before %s of ours', (change) =>
  afterFailures('ETIMEDOUT', async ({ server, cache, vnode, write }) => {
    const { writer } = cache;
    await writer.leave(vnode, AUTHOR);
    server.isDown = false;
    const { length } = await cache.status.refetch(vnode, AUTHOR.principal);
    if (change === 'a write') await write(length, SOURCE.subarray(length));
    if (change === 'a new time') await writer.setStatus(vnode, AUTHOR.principal, { mtime: 5 });
    if (change === 'a sync') await writer.sync(vnode, AUTHOR.principal);
    if (change === 'a truncation') await writer.truncate(vnode, AUTHOR, length - 1);
    await writer.flush(vnode);
    expect(isClean(server.bytes)).toBe(true);
    if (change === 'a write') expect(server.bytes.length).toBe(SOURCE.length);
  }),
);

test.each([
  ['are filled when a token is back', false],
  ['are given up when their PAG has ended', true],
])('holes that wait for a token %s', (_, hasEnded) =>
  afterFailures('ETIMEDOUT', async ({ server, cache, vnode, log }) => {
    await cache.writer.leave(vnode, AUTHOR);
    cache.failures.hasEnded = () => hasEnded;
    server.isDown = false;
    const before = Buffer.from(server.bytes);
    for (const identity of [ANONYMOUS, TOKEN]) {
      expect(server.bytes.equals(before)).toBe(true);
      server.identity = identity;
      cache.writer.flushDue();
      await soon('the mending', () => !vnode.isBeingChanged);
    }
    expect(log.join().includes('PAG has ended')).toBe(hasEnded);
    expect(hasEnded ? server.bytes.equals(before) : isClean(server.bytes)).toBe(true);
  }),
);

test('pieces never go into what another client has added since our last look', async () => {
  const { server, cache, vnode, write } = await openOn();
  await write(0, SOURCE);
  server.write(0, THEIRS);
  cache.status.invalidate(vnode, 'callback broken');
  await cache.writer.flush(vnode);
  expect(server.stores).toBe(1);

  await write(SOURCE.length, SOURCE);
  cache.status.invalidate(vnode, 'callback broken');
  await cache.writer.flush(vnode);
  expect(server.stores).toBe(1 + PIECES);
  await cache.close();
});

async function holdWithMode() {
  const opened = await openOn();
  const { server, cache, vnode, write } = opened;
  await write(0, SOURCE.subarray(0, 10));
  vnode.writes.addRider({ mode: 0o600 });
  server.isDown = true;
  await cache.writer.flush(vnode);
  server.isDown = false;
  return opened;
}

test('a held mode whose store times out stays held, and fails close', async () => {
  const { server, cache, vnode } = await holdWithMode();
  server.refusals.status = 'ETIMEDOUT';
  await cache.writer.flush(vnode);
  expect(() => cache.failures.reportToFlush(vnode, AUTHOR, false)).toThrow('refused');
  server.refusals.status = '';
  await cache.writer.flush(vnode);
  expect([server.mode, server.bytes, await cache.rescues.all()]).toEqual([0o600, SOURCE.subarray(0, 10), []]);
  await cache.close();
});

test.each(['EDQUOT', 'ENOSPC'])('a held mode outlasts bytes that meet %s', async (code) => {
  const { server, cache, vnode } = await holdWithMode();
  server.refusals.data = code;
  await cache.writer.flush(vnode);
  expect([server.mode, await cache.rescues.all()]).toMatchObject([0o600, [{ code }]]);
  await cache.close();
});
