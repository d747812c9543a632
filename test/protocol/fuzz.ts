import fc from 'fast-check';
import { expect } from 'vitest';
import { AfsError } from '../../src/protocol/errors.js';

export const SEEDED = { seed: 7000, numRuns: 300 };

export const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
export const bytes = (maxLength: number) =>
  fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
export const latin1 = (maxLength: number) => bytes(maxLength).map((buffer) => buffer.toString('latin1'));

/** `valid` with a few words overwritten, and then perhaps cut short or added to. */
export function damaged(valid: Buffer, within = valid.length) {
  const word = fc.oneof(u32, fc.constantFrom(0, 1, 13, 64, 0xd000d, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1));
  const edits = fc.array(fc.tuple(fc.nat(Math.floor(within / 4) - 1), word), { maxLength: 6 });
  const cut = fc.option(fc.nat(valid.length), { freq: 2, nil: undefined });
  return fc.tuple(edits, cut, fc.oneof(fc.constant(Buffer.alloc(0)), bytes(8))).map(([changes, end, tail]) => {
    const copy = Buffer.from(valid);
    for (const [index, value] of changes) copy.writeUInt32BE(value, index * 4);
    return Buffer.concat([copy.subarray(0, end), tail]);
  });
}

/** Every input must be decoded or refused with an errno, and some of each. */
export async function fuzz(inputs: fc.Arbitrary<Buffer>, decode: (input: Buffer) => unknown) {
  const seen = new Set<string>();
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await decode(input);
      seen.add('decoded');
    } catch (error) {
      if (!(error instanceof AfsError)) throw error;
      seen.add('refused');
    }
  });
  await fc.assert(property, SEEDED);
  expect(seen).toEqual(new Set(['decoded', 'refused']));
}
