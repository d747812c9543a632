/** Waits that are too long to sit through. The servers are fakes, and time passes only in the runner's pauses. */
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Runner } from '../../src/cell/runner.js';
import { Health } from '../../src/cell/servers/health.js';
import { ANONYMOUS } from '../../src/cell/tokens.js';
import { probePause } from '../../src/daemon/maintenance.js';
import { Abort } from '../../src/protocol/errors.js';
import { RxCode, RxError } from '../../src/rx/index.js';

vi.mock('node:timers/promises', () => ({
  setTimeout: async (milliseconds) => void vi.setSystemTime(Date.now() + milliseconds),
}));

const TIMEOUT_SECONDS = 30;
const RXKAD_UNKNOWN_KEY = 19270408;
const READ = { name: 'FetchStatus', repeatable: true };
const CHANGE = { name: 'MakeDir', repeatable: false };

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());

const abortWith = (code) => () => {
  throw new RxError(code, true);
};

/** One site for each answer, in order of rank. */
function volumeAt(type, ...answers) {
  const servers = answers.map((answer, rank) => ({
    kind: 'file',
    address: `server ${rank}`,
    rank,
    isDown: false,
    health: new Health(),
    gate: { backOff() {} },
    call: vi.fn(async (identity, _rpc, limits) => ({ value: answer(limits, identity) })),
  }));
  const volume = { type, cell: { name: 'cell' }, location: { name: 'volume', servers }, relocate: async () => {} };
  const log = { debug() {}, warn() {} };
  const identity = { credential: {}, retired: false };
  const runner = new Runner({}, {}, { identityOf: () => identity, holderOf() {} }, TIMEOUT_SECONDS, log);
  /** The reply or the error's code, and the seconds that it took. */
  const run = async (rpc = READ) => {
    const start = Date.now();
    const outcome = await runner.onVolume(volume, 'uid:0', rpc).catch(({ code }) => ({ value: code }));
    return [outcome.value, Math.round((Date.now() - start) / 1000)];
  };
  return { run, servers };
}

/** A server that is alive, and takes this long over a call. */
const taking = (seconds) => (limits) => {
  vi.setSystemTime(Date.now() + Math.min(seconds * 1000, limits.idleMs));
  if (seconds * 1000 > limits.idleMs) throw new RxError(RxCode.CallTimeout);
  return 'done';
};

test.each([
  ['VBUSY', 'EBUSY', 1500],
  ['VRESTARTING', 'EBUSY', 1500],
  ['VOFFLINE', 'ENODEV', TIMEOUT_SECONDS],
  ['VNOVOL', 'ENODEV', TIMEOUT_SECONDS],
])('%s from the only site becomes %s after %i s, and then at once', async (name, code, seconds) => {
  const { run } = volumeAt('rw', abortWith(Abort[name]));
  expect(await run()).toEqual([code, seconds]);
  expect(await run()).toEqual([code, 0]);
});

test('a server that has not yet started its service is tried again', async () => {
  const answer = vi.fn(taking(0)).mockImplementationOnce(abortWith(RxCode.InvalidOperation));
  expect(await volumeAt('rw', answer).run()).toEqual(['done', 0]);
});

test('a slow server gets 20 minutes if it is the only site, and two if there is another', async () => {
  expect(await volumeAt('rw', taking(1199)).run(CHANGE)).toEqual(['done', 1199]);
  expect(await volumeAt('rw', taking(1201)).run()).toEqual(['ETIMEDOUT', 1200]);
  expect(await volumeAt('ro', taking(1199), taking(1)).run()).toEqual(['done', 121]);
});

test.each([-1001, Abort.VOFFLINE, Abort.VSALVAGE, Abort.VIO, -453])(
  'a replica that answers %i is passed over for a minute',
  async (code) => {
    const { run, servers } = volumeAt('ro', abortWith(code), taking(20));
    for (let call = 0; call < 3; call++) expect(await run()).toEqual(['done', 20]);
    expect(servers[0].call).toHaveBeenCalledTimes(1);
    await run();
    expect(servers[0].call).toHaveBeenCalledTimes(2);
  },
);

test.each([
  ['busy', Abort.VBUSY, 'her own'],
  ['restarting', RxCode.InvalidOperation, 'her own'],
  ['offline', Abort.VOFFLINE, 'anonymous'],
])('one replica refuses her token and the other is %s (%i): her rights are %s', async (_, code, rights) => {
  const refusing = (_, identity) => (identity === ANONYMOUS ? 'anonymous' : abortWith(RXKAD_UNKNOWN_KEY)());
  const other = vi.fn(() => 'her own').mockImplementationOnce(abortWith(code));
  expect(await volumeAt('ro', refusing, other).run()).toEqual([rights, 0]);
});

test("a file's own error is not taken to another replica", async () => {
  const { run, servers } = volumeAt('ro', abortWith(Abort.VNOVNODE), taking(0));
  expect(await run()).toEqual(['ESTALE', 0]);
  expect(servers[1].call).not.toHaveBeenCalled();
});

test('a change that may have run is not sent to another address', async () => {
  const { run, servers } = volumeAt('rw', abortWith(-453), taking(0));
  expect(await run(CHANGE)).toEqual(['EIO', 0]);
  expect(servers[1].call).not.toHaveBeenCalled();
});

test.each([
  ['an idle file server', { usedSecondsAgo: 60 }, 600],
  ['one whose callbacks are in use', { usedSecondsAgo: 60, isReliedOn: true }, 60],
  ['one whose callbacks have all run out', { usedSecondsAgo: 6 * 3600 }, Infinity],
  ['an idle database server', { usedSecondsAgo: 60, kind: 'vl' }, Infinity],
  ['a dead server that is wanted', { usedSecondsAgo: 60, isDown: true }, 5],
  ['a dead one that is not', { usedSecondsAgo: 3600, isDown: true }, 30],
])('%s is probed at its own pace', (_, { usedSecondsAgo, ...state }, seconds) => {
  const server = { kind: 'file', lastUsedAt: Date.now() - usedSecondsAgo * 1000, ...state };
  expect(probePause(server, 5000) / 1000).toBe(seconds);
});
