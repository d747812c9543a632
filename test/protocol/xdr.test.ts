import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addressOfWord, wordOfAddress } from '../../src/protocol/address.js';
import { readUuid, writeUuid } from '../../src/protocol/uuid.js';
import { XdrReader, XdrWriter } from '../../src/protocol/xdr.js';
import { words } from '../support/replies.js';
import { bytes, damaged, fuzz, latin1, SEEDED, u32 } from './fuzz.js';

const tagged = (kind, values) => fc.tuple(fc.constant(kind), values);

test('any series of values reads back as it was written', () => {
  const value = fc.oneof(
    tagged('u32', u32),
    tagged('u64', fc.maxSafeNat()),
    tagged('string', latin1(300)),
    tagged('opaque', bytes(300)),
  );
  const property = fc.property(fc.array(value), (values) => {
    const message = values.reduce((writer, [kind, item]) => writer[kind](item), new XdrWriter()).finish();
    const reader = new XdrReader(message);
    expect(values.map(([kind]) => [kind, reader[kind](300)])).toEqual(values);
    expect(() => reader.u32()).toThrow('ends too soon');
  });
  fc.assert(property, SEEDED);
});

test('numbers are big-endian, and strings are padded with zeros', () => {
  const message = new XdrWriter()
    .u32(-2)
    .u64(2 ** 32 + 5)
    .string('\xe9')
    .finish();
  expect(message.toString('hex')).toBe('fffffffe' + '0000000100000005' + '00000001e9000000');
  expect(new XdrReader(message).i32()).toBe(-2);
});

test('a claimed length is refused if it passes its limit or the bytes that came', () => {
  const claim = () => new XdrReader(words(2 ** 32 - 1, 0));
  expect(() => claim().opaque(1024)).toThrow('1024 is the most');
  expect(() => claim().opaque(Infinity)).toThrow('ends too soon');
  expect(() => claim().array(Infinity, (reader) => reader.u32())).toThrow('ends too soon');
  expect(() => claim().words(2 ** 32)).toThrow('ends too soon');
  expect(() => claim().u64()).toThrow('8 PiB');
});

test('a damaged message is read or refused', async () => {
  const valid = new XdrWriter().u32(2).string('one').string('three').u64(9).finish();
  await fuzz(damaged(valid), (message) => {
    const reader = new XdrReader(message);
    return [reader.array(10, (item) => item.string(10)), reader.u64()];
  });
});

test('a UUID reads back as it was written, even with its narrow fields sign-extended', () => {
  const uuids = fc.uuid().map((uuid) => uuid.replaceAll('-', ''));
  const property = fc.property(uuids, (uuid) => {
    const message = writeUuid(new XdrWriter(), uuid).finish();
    expect(message).toHaveLength(44);
    expect(readUuid(new XdrReader(message))).toBe(uuid);
    for (let at = 4; at < 44; at += 4) message.fill(0xff, at, at + (at < 12 ? 2 : 3));
    expect(readUuid(new XdrReader(message))).toBe(uuid);
  });
  fc.assert(property, SEEDED);
});

test('an address and its word stand for each other', () => {
  expect(addressOfWord(0xc0000201)).toBe('192.0.2.1');
  fc.assert(
    fc.property(u32, (word) => wordOfAddress(addressOfWord(word)) === word),
    SEEDED,
  );
});
