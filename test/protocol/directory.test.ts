import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDirectory } from '../../src/protocol/directory.js';
import { directoryPages, FIRST_ENTRY_SLOT } from '../support/directory-pages.js';
import { damaged, fuzz, latin1, SEEDED, u32 } from './fuzz.js';

const id = { vnode: 2, unique: 3 };
const FIRST_ENTRY = FIRST_ENTRY_SLOT * 32;

test('any directory gives its names', () => {
  const name = latin1(254).map((text) => `n${text.replace(/[/\0]/g, '_')}`);
  const entries = fc.array(fc.tuple(name, fc.record({ vnode: u32, unique: u32 })), { maxLength: 60, size: 'max' });
  const property = fc.property(entries, (list) => {
    expect(parseDirectory(directoryPages(new Map(list)))).toEqual(new Map(list));
  });
  fc.assert(property, { ...SEEDED, numRuns: 50 });
});

test('names that no path could spell are left out', () => {
  const pages = directoryPages(['.', '..', '', '../up', 'good'].map((name) => [name, id]));
  expect([...parseDirectory(pages).keys()]).toEqual(['good']);
});

test.each([
  ['loops', (pages) => pages.writeUInt16BE(FIRST_ENTRY_SLOT, FIRST_ENTRY + 2)],
  ['leads outside', (pages) => pages.writeUInt16BE(64, FIRST_ENTRY + 2)],
  ['leads outside', (pages) => pages.writeUInt16BE(1, FIRST_ENTRY + 2)],
  ['has no end', (pages) => pages.fill('x', FIRST_ENTRY + 12)],
  ['has no tag', (pages) => pages.fill(0)],
])('a directory is refused if something in it %s', (reason, damage) => {
  const pages = directoryPages([['name', id]]);
  damage(pages);
  expect(() => parseDirectory(pages)).toThrow(reason);
});

test('a damaged directory is refused, or gives only names that a path can hold', async () => {
  const pages = directoryPages(Array.from({ length: 60 }, (_, index) => ['n'.repeat(index + 1), id]));
  await fuzz(damaged(pages, 1024), (input) => {
    for (const name of parseDirectory(input).keys()) expect(name).toMatch(/^[^/\0]{1,256}$/);
  });
});
