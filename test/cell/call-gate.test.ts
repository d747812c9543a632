import { expect, onTestFinished, test, vi } from 'vitest';
import { CallGate } from '../../src/cell/servers/call-gate.js';
import { ThreadShare } from '../../src/cell/servers/thread-share.js';

const gateOf = (calls, long = () => calls) => new CallGate({ calls: () => calls, long });

test('background calls leave a place for a waiting caller, who also goes first', async () => {
  const gate = gateOf(3);
  const started = [];
  const enter = async (name, urgency) => {
    await gate.enter(urgency);
    started.push(name);
  };
  await Promise.all([enter('b1', 'background'), enter('b2', 'background')]);
  const third = enter('b3', 'background');
  await enter('w1', 'waiting');
  const second = enter('w2', 'waiting');
  expect(started).toEqual(['b1', 'b2', 'w1']);

  gate.leave();
  await second;
  gate.leave();
  gate.leave();
  await third;
  expect(started).toEqual(['b1', 'b2', 'w1', 'w2', 'b3']);
});

test('a busy server gets one background call at a time', () => {
  const gate = gateOf(12);
  gate.backOff();
  expect(gate.enter('background')).toBeUndefined();
  expect(gate.hasRoom).toBe(false);
  expect(gate.enter('waiting')).toBeUndefined();
});

test('short calls pass long ones that wait for a thread, and those go in order when there are more', async () => {
  let threads = 1;
  const gate = gateOf(3, () => threads);
  const started = [];
  const enter = async (name, isLong) => {
    await gate.enter('waiting', isLong);
    started.push(name);
  };
  await Promise.all([enter('long1', true), enter('short1', false), enter('short2', false)]);
  const [long2, , short3] = [enter('long2', true), enter('long3', true), enter('short3', false)];
  gate.leave();
  await short3;
  gate.leave();
  threads = 2;
  gate.admitWaiters();
  await long2;
  expect(started).toEqual(['long1', 'short1', 'short2', 'short3', 'long2']);
});

test.each([
  ['nine threads, all idle', 0, { idle: 11, waitingCalls: 0 }, 7],
  ['those that we have, and no more', 5, { idle: 6, waitingCalls: 0 }, 7],
  ['threads that our calls have just left', 7, { idle: 9, waitingCalls: 0 }, 7],
  ['threads that others have taken', 6, { idle: 2, waitingCalls: 0 }, 4],
  ['a queue', 6, { idle: 2, waitingCalls: 50 }, 3],
])('long calls leave two threads of a server to others: %s', (_, running, threads, limit) => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const share = new ThreadShare(() => undefined);
  const answering = (answer) => ({ askAboutThreads: (tell) => tell(answer) });
  for (let call = 0; call <= running; call++) share.starting(answering({ idle: 11, waitingCalls: 0 }));
  share.ended();
  vi.advanceTimersByTime(1000);
  share.starting(answering(threads));
  expect(share.limit).toBe(limit);
});
