import fc from 'fast-check';
import { expect, test } from 'vitest';
import { looksLikeMountPoint, parseMountPoint } from '../../src/protocol/mount-point.js';
import { damaged, fuzz, SEEDED } from './fuzz.js';

test('any mount point gives its parts', () => {
  const cell = fc.option(fc.domain(), { nil: undefined });
  const parts = fc.record({ readWrite: fc.boolean(), cell, volume: fc.stringMatching(/^[\w.-]{1,31}$/) });
  const property = fc.property(parts, (given) => {
    const text = `${given.readWrite ? '%' : '#'}${given.cell ? `${given.cell}:` : ''}${given.volume}.`;
    expect(looksLikeMountPoint(text)).toBe(true);
    expect(parseMountPoint(text)).toEqual(given);
  });
  fc.assert(property, SEEDED);
});

test.each(['', '#', '#.', '#volume', 'volume.', '#:volume.', '#cell:.', '#a:b:c.', '#../a.', '#a\0.', '#a.\n'])(
  '%j is refused',
  (text) => expect(() => parseMountPoint(text)).toThrow('malformed mount point'),
);

test('a damaged mount point is read or refused', async () => {
  await fuzz(damaged(Buffer.from('#example.org:root.cell.')), (input) => {
    expect(parseMountPoint(input.toString('latin1')).volume).toMatch(/^[^:/\0]+$/);
  });
});
