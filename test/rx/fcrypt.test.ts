import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadBinding } from '../../src/native/load.js';
import type { RxBinding } from '../../src/native/rx.js';
import { portablePcbc, scheduleKey } from '../../src/rx/rxkad/fcrypt.js';
import { SBOXES } from '../../src/rx/rxkad/sboxes.js';

const native = loadBinding<RxBinding>('rx');
native.loadSboxes(SBOXES);
const hex = (text) => Buffer.from(text, 'hex');
const schedule = scheduleKey(hex('f0e1d2c3b4a59687'), hex('fedcba9876543210'));

describe.each([
  ['TypeScript', portablePcbc],
  ['C', native],
])('fcrypt in %s', (_name, pcbc) => {
  test('gives the published vector, and takes it back', () => {
    const bytes = Buffer.from('The quic');
    pcbc.encrypt(schedule, bytes, Int32Array.of(0, 8), 1);
    expect(bytes.toString('hex')).toBe('00f00e1175e62382');
    pcbc.decrypt(schedule, bytes, 0, 8);
    expect(bytes.toString()).toBe('The quic');
  });
});

test('C agrees with TypeScript on any run of spans, and leaves the bytes between them alone', () => {
  const block = fc.uint8Array({ minLength: 8, maxLength: 8 }).map((bytes) => Buffer.from(bytes));
  const layout = fc.array(fc.record({ gap: fc.nat(9), blocks: fc.nat(180) }), { maxLength: 32, size: 'max' });
  fc.assert(
    fc.property(block, block, layout, (key, iv, parts) => {
      let size = 0;
      const spans = parts.map(({ gap, blocks }) => [(size += gap + 8 * blocks) - 8 * blocks, 8 * blocks]);
      const plain = Buffer.from(Array.from({ length: size + 8 }, (_, at) => at * 31 + (at >> 8) + iv[at % 8]));
      const [inC, inTypeScript] = [Buffer.from(plain), Buffer.from(plain)];
      const keys = scheduleKey(key, iv);
      native.encrypt(keys, inC, Int32Array.from(spans.flat()), spans.length);
      portablePcbc.encrypt(keys, inTypeScript, Int32Array.from(spans.flat()), spans.length);
      expect(inC.equals(inTypeScript)).toBe(true);
      for (const [start, length] of spans) {
        native.decrypt(keys, inC, start, length);
        portablePcbc.decrypt(keys, inTypeScript, start, length);
      }
      expect(inC.equals(plain) && inTypeScript.equals(plain)).toBe(true);
    }),
    { seed: 1 },
  );
});

test('C refuses what would take it outside a buffer', () => {
  const bytes = Buffer.alloc(16);
  for (const [start, length] of [
    [9, 8],
    [0, 12],
    [-8, 16],
    [8, -8],
  ]) {
    expect(() => native.decrypt(schedule, bytes, start, length)).toThrow(/span/);
    expect(() => native.encrypt(schedule, bytes, Int32Array.of(start, length), 1)).toThrow(/span/);
  }
  expect(() => native.encrypt(schedule, bytes, Int32Array.of(0, 8), 2)).toThrow(/too few spans/);
  expect(() => native.decrypt(schedule.subarray(1), bytes, 0, 8)).toThrow(/schedule/);
});
