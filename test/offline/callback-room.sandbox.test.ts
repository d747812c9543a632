/** A pin must not overflow a server's table of callbacks. The tables here are made up, but for the stock server's. */
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { QUICK_CALL } from '../../src/cell/servers/server.js';
import { ANONYMOUS } from '../../src/cell/tokens.js';
import { openClient } from '../../src/daemon/client.js';
import { settingsFor } from '../../src/library/settings.js';
import { Agenda } from '../../src/offline/agenda.js';
import { Copy } from '../../src/offline/copy.js';
import { CallbackRoom } from '../../src/offline/room.js';
import { getCallbackTable } from '../../src/protocol/rxafs.js';
import { sharedSandbox } from '../support/index.js';

function copyOf(size) {
  const copy = new Copy({});
  copy.replant('cell/1.1.1');
  copy.noteFolder(copy.root, 'd', Array.from({ length: size - 1 }, (_, at) => `${2 * at + 2}.1 ${at}`).join('/'));
  return copy;
}

test('a stock server tells how large its table is, and how full', async () => {
  const { home } = sharedSandbox();
  const settings = settingsFor(home.name, { servers: home.databaseServers });
  const { vfs, close } = await openClient(settings, pino({ enabled: false }), { ports: [0] });
  onTestFinished(close);
  const root = await vfs.namespace.enter(await vfs.namespace.find({}, vfs.root, home.name));
  await vfs.cache.status.validate(root, 'anyone');
  const { value } = await root.server.call(ANONYMOUS, getCallbackTable(), QUICK_CALL);
  // What `fileserver -L` sets.
  expect(value.size).toBe(64_000);
  expect(value.used).toBeGreaterThan(0);
  expect(value.used).toBeLessThan(64_000);
});

test.each([
  ['a small pin asks nothing', 2000, undefined, 2000],
  ['one that fits is all watched', 8000, { size: 20_000, used: 7000 }, 8000],
  ['one that does not leaves room to ask about the rest', 20_000, { size: 20_000, used: 7000 }, 3001],
  ['a full table is asked for few', 20_000, { size: 20_000, used: 19_000 }, 2000],
  ['a server that does not say is taken to have the usual table', 60_000, new Error('no such call'), 40_001],
])('%s', async (_, size, table, watched) => {
  const server = { call: vi.fn(async () => (table instanceof Error ? Promise.reject(table) : { value: table })) };
  const [room, copy] = [new CallbackRoom(), copyOf(size)];
  for (let batch = 0; batch < 2; batch++) await room.prepare(copy, server);
  for (const entry of copy.entries()) room.watch(copy, entry, server);
  expect(copy.usage).toMatchObject({ watched, unwatched: size - watched });
  expect(server.call).toHaveBeenCalledTimes(table ? 1 : 0);
});

test('an entry comes due when its time has come, and once', () => {
  vi.useFakeTimers({ toFake: ['Date'], now: 1_000_000 });
  onTestFinished(() => vi.useRealTimers());
  const copy = copyOf(3);
  const agenda = new Agenda(copy);
  const [, early, late] = copy.entries();
  agenda.addAt(late, 3_000_000);
  agenda.addAt(early, 2_000_000);
  const dueAt = (time) => (vi.setSystemTime(time), agenda.collect(), agenda.take(10));
  expect([1_999_000, 2_000_000, 2_999_000, 3_000_000, 9_000_000].map(dueAt)).toEqual([[], [early], [], [late], []]);
});
