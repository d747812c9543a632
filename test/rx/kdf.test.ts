import { expect, test } from 'vitest';
import { deriveSessionKey } from '../../src/rx/rxkad/kdf.js';

const hex = (text) => Buffer.from(text, 'hex');

// Whether the derived key is the right one is judged by the stock servers, in stock.sandbox.test.ts.
test('an AES key gives 8 bytes of odd parity', () => {
  const key = deriveSessionKey(18, Buffer.alloc(32, 7));
  expect([...key].map((byte) => byte.toString(2).replaceAll('0', '').length % 2)).toEqual(Array(8).fill(1));
});

test('a DES key is used as it is', () => {
  expect(deriveSessionKey(1, hex('0123456789abcdef'))).toEqual(hex('0123456789abcdef'));
});

test('a triple DES key first goes back to the bits that it was made from', () => {
  // The key and the random bits of the first vector in RFC 3961, A.3.
  const key = hex('925179d04591a79b5d3192c4a7e9c289b049c71f6ee604cd');
  const bits = hex('935079d14490a75c3093c4a6e8c3b049c71e6ee705');
  expect(deriveSessionKey(16, key)).toEqual(deriveSessionKey(17, bits));
});

test('a key that cannot serve is refused with the reason', () => {
  expect(() => deriveSessionKey(0, Buffer.alloc(16))).toThrow(/encryption type 0/);
  expect(() => deriveSessionKey(-128, Buffer.alloc(16))).toThrow(/encryption type -128/);
  expect(() => deriveSessionKey(1, Buffer.alloc(16))).toThrow(/16 bytes/);
  expect(() => deriveSessionKey(18, Buffer.alloc(4))).toThrow(/4 bytes/);
});
