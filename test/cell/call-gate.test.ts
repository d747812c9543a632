import { expect, test } from 'vitest';
import { CallGate } from '../../src/cell/call-gate.js';

test('background calls leave a place for a waiting caller, who also goes first', async () => {
  const gate = new CallGate(3);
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
  const gate = new CallGate(12);
  gate.backOff();
  expect(gate.enter('background')).toBeUndefined();
  expect(gate.hasRoom).toBe(false);
  expect(gate.enter('waiting')).toBeUndefined();
});
