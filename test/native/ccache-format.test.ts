import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCredentialCache } from '../../src/native/ccache-format.js';
import type { Ticket } from '../../src/native/tickets.js';

const RUNS = { seed: 88 };
const u16 = (value: number) => Buffer.of(value >> 8, value);
const u32 = (value: number) => Buffer.of(value >>> 24, value >> 16, value >> 8, value);
const data = (value: string | Buffer) => Buffer.concat([u32(Buffer.byteLength(value)), Buffer.from(value)]);
const principal = (...names: string[]) => [u32(1), u32(names.length), data('A.TEST'), ...names.map(data)];

function cacheFile(version: number, tickets: Ticket[]): Buffer {
  const entries = tickets.flatMap(({ enctype, key, start, end, bytes }) => [
    ...principal('alice'),
    ...principal('afs', 'a.test'),
    ...(version === 3 ? [u16(enctype), u16(enctype)] : [u16(enctype)]),
    ...[data(key), u32(start), u32(0), u32(end), u32(0), Buffer.of(0), u32(0)],
    ...[u32(1), u16(2), data('addr'), u32(0), data(bytes), data('')],
  ]);
  const header = version === 4 ? [u16(12), Buffer.alloc(12)] : [];
  return Buffer.concat([Buffer.of(5, version), ...header, ...principal('alice'), ...entries]);
}

const bytes = fc.uint8Array().map((array) => Buffer.from(array));
const time = fc.integer({ min: 1, max: 2 ** 32 - 1 });
const ticket = fc.record({ enctype: fc.nat(26), key: bytes, bytes, start: time, end: time });
const version = fc.constantFrom(3, 4);

test('every ticket of either version is read', () => {
  const property = fc.property(version, fc.array(ticket), (format, tickets) => {
    expect(parseCredentialCache(cacheFile(format, tickets))).toEqual({
      principal: 'alice@A.TEST',
      entries: tickets.map((each) => ({ client: 'alice@A.TEST', service: 'afs/a.test@A.TEST', ticket: each })),
    });
  });
  fc.assert(property, RUNS);
});

test('a file that ends within a ticket is refused', () => {
  const property = fc.property(version, ticket, fc.integer({ min: 1, max: 100 }), (format, one, cut) => {
    expect(() => parseCredentialCache(cacheFile(format, [one]).subarray(0, -cut))).toThrow('cut short or damaged');
  });
  fc.assert(property, RUNS);
});

test('a count is not believed, nor is another kind of file', () => {
  const boast = Buffer.concat([Buffer.of(5, 3), u32(1), u32(2 ** 32 - 1), data('A.TEST')]);
  expect(() => parseCredentialCache(boast)).toThrow('cut short or damaged');
  expect(() => parseCredentialCache(Buffer.from('hello'))).toThrow('not a credential cache');
});
