import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Health } from '../../src/cell/servers/health.js';
import { Reach } from '../../src/cell/reach.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());

/** A cell with one database server, whose probes go as `answers` says and take 2 s if they fail. */
function cellWith(...answers) {
  const health = new Health();
  const server = {
    health,
    get isDown() {
      return health.downSince !== 0;
    },
    probe: vi.fn(async () => {
      const [isAnswered, sentAt] = [answers.shift(), Date.now()];
      if (!isAnswered) vi.setSystemTime(sentAt + 2000);
      return isAnswered ? (health.noteAnswer(), true) : (health.noteSilence(sentAt), false);
    }),
  };
  const reach = new Reach({ offlineSince: 0, list: () => [server], databaseServers: () => [server] }, { warn() {} });
  const cell = { name: 'cell' };
  const call = () =>
    reach.failIfOut(cell, false).then(
      () => 'goes on',
      ({ code }) => code,
    );
  return { server, call };
}

test('one lost probe is no outage', async () => {
  const { server, call } = cellWith(false, true);
  await server.probe();
  expect(await call()).toBe('goes on');
});

test('two are, and calls then fail with no probe until that news is old', async () => {
  const { server, call } = cellWith(false, false, true);
  await server.probe();
  expect([await call(), await call(), server.probe.mock.calls.length]).toEqual(['ENETDOWN', 'ENETDOWN', 2]);
  vi.setSystemTime(Date.now() + 60_000);
  expect(await call()).toBe('goes on');
});
