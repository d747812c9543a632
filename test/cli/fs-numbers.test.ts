import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fixed, humanBlocks, parseBlocks } from '../../src/cli/fs/numbers.js';

test('sizes are read as OpenAFS reads them', () => {
  expect(['0', '5000', '010', '0x10', '3K', '2M', '1G', '1T'].map(parseBlocks)).toEqual([
    0,
    5000,
    8,
    16,
    3,
    2048,
    2 ** 20,
    2 ** 30,
  ]);
});

test.each(['', 'x', '-1', '1.5M', '09', '1m', '2T', '2147483648'])('%j is not a size', (text) => {
  expect(parseBlocks(text)).toBeUndefined();
});

test('any size that fits reads back', () => {
  fc.assert(
    fc.property(fc.nat(), (blocks) => parseBlocks(`${blocks}`) === blocks),
    { seed: 1 },
  );
});

test('a tie rounds to even, as printf does', () => {
  expect([0.5, 1.5, 2.5, 2.51].map((value) => fixed(value, 2))).toEqual([' 0', ' 2', ' 2', ' 3']);
  expect([1023, 1280, 5000, 2 ** 30].map(humanBlocks)).toEqual([
    '   1023.0K',
    '      1.2M',
    '      4.9M',
    '      1.0T',
  ]);
});
