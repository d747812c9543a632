import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseCacheInfo } from '../../src/config/cacheinfo.js';
import { MAX_SERVERS_PER_CELL, parseCellAlias, parseCellServDB, parseThisCell } from '../../src/config/cell-files.js';
import { TextFile } from '../../src/config/text-file.js';
import { save, savedForm } from './saved-forms.js';

const RUNS = { seed: 7003, numRuns: 200 };
const file = (content: string | Buffer) => new TextFile('file', Buffer.from(content));
const addressesOf = (source: TextFile) =>
  Object.fromEntries(parseCellServDB(source).map(({ name, servers }) => [name, servers.map(({ address }) => address)]));

const cellName = fc.stringMatching(/^[a-z][a-z0-9-]{0,6}\.[a-z]{2,4}$/);
const server = fc.record(
  { address: fc.ipV4(), host: cellName, clone: fc.boolean() },
  { requiredKeys: ['address', 'clone'] },
);
const cell = fc.record(
  {
    name: cellName,
    description: fc.constantFrom('', 'Universität Zürich', 'Room #4, > all'),
    linkedCell: cellName,
    servers: fc.uniqueArray(server, { selector: ({ address }) => address, maxLength: 4 }),
  },
  { requiredKeys: ['name', 'description', 'servers'] },
);

describe('however it was saved', () => {
  test('CellServDB reads as the clean file would', () => {
    const cells = fc.uniqueArray(cell, { selector: ({ name }) => name, maxLength: 5 });
    const property = fc.property(cells, savedForm, fc.constantFrom(' ', '\t', '   '), (wanted, form, gap) => {
      const lines = wanted.flatMap(({ name, linkedCell, description, servers }) => [
        [`>${name.toUpperCase()}`, linkedCell, description && `#${description}`].filter(Boolean).join(gap),
        ...servers.map(
          ({ address, host, clone }) => (clone ? `[${address}]` : address) + (host ? `${gap}#${host}` : ''),
        ),
      ]);
      const saved = file(save(lines, form));
      expect(parseCellServDB(saved)).toEqual(wanted);
      expect(saved.warnings).toEqual([]);
    });
    fc.assert(property, RUNS);
  });

  test('so do ThisCell, CellAlias and cacheinfo', () => {
    const property = fc.property(cellName, savedForm, (name, form) => {
      expect(parseThisCell(file(save([name.toUpperCase()], form)))).toBe(name);
      expect(parseCellAlias(file(save([`${name}\tHome # mine`], form)))).toEqual([{ alias: 'home', cell: name }]);
      expect(parseCacheInfo(file(save(['/afs:/var/my caché #1:50000 # KiB'], form)))).toEqual({
        mountDir: '/afs',
        cacheDir: '/var/my caché #1',
        blocks: 50_000,
      });
    });
    fc.assert(property, RUNS);
  });
});

describe('CellServDB', () => {
  test('the last entry of a cell wins', () => {
    expect(addressesOf(file('>a.org\n10.0.0.1\n>b.org\n>A.ORG\n010.0.0.2\n'))).toEqual({
      'a.org': ['10.0.0.2'],
      'b.org': [],
    });
  });

  test.each(['10.0.0.256 #x', '10.0.0', '[10.0.0.9', 'nonsense here now', '::1 #six'])(
    '%s costs only itself',
    (bad) => {
      const source = file(`>a.org\n10.0.0.1\n${bad}\n10.0.0.2\n>b.org\n10.0.1.1`);
      expect(addressesOf(source)).toEqual({ 'a.org': ['10.0.0.1', '10.0.0.2'], 'b.org': ['10.0.1.1'] });
      expect(source.warnings).toEqual([expect.stringContaining(`file:3: skipped '${bad}'`)]);
    },
  );

  test.each(['>', '>bad/name', '>one two three', 'b.org #no mark'])('the servers of %s go to no other cell', (bad) => {
    const source = file(`>a.org\n10.0.0.1\n${bad}\n10.0.1.1\n>c.org\n10.0.2.1`);
    expect(addressesOf(source)).toEqual({ 'a.org': ['10.0.0.1'], 'c.org': ['10.0.2.1'] });
    expect(source.warnings).toEqual([expect.stringContaining('file:3: ')]);
  });

  test('servers and warnings are bounded', () => {
    const source = file(['>a.org', ...Array.from({ length: 250 }, (_, host) => `10.0.0.${host}`)].join('\n'));
    expect(addressesOf(source)['a.org']).toHaveLength(MAX_SERVERS_PER_CELL);
    expect(source.warnings).toHaveLength(51);
  });

  test('any text gives only valid cells and printable warnings', () => {
    const piece = fc.constantFrom('>', '#', ' ', '\n', '[', ']', '.', 'a', 'B', '1.2.3.4', '\x1b', 'é', '/');
    const property = fc.property(fc.array(piece, { maxLength: 60, size: 'max' }), (pieces) => {
      const source = file(pieces.join(''));
      for (const { name } of parseCellServDB(source)) expect(name).toMatch(/^[a-z0-9][a-z0-9.]*$/);
      expect(source.warnings.join('')).not.toMatch(/\p{C}/u);
    });
    fc.assert(property, RUNS);
  });
});

test.each([
  ['', 'is empty'],
  ['/afs:/cache', "file:1: '/afs:/cache' should be"],
  ['afs:/cache:1000', "'afs' is not an absolute path"],
  ['/afs:/cache:50,000', "the size '50,000'"],
  ['/afs:/cache:1G', "the size '1G'"],
  ['/afs:/cache:0', "the size '0'"],
  ['/afs:/cache:1000:4', "the size '1000:4'"],
])('cacheinfo %j is refused', (text, message) => {
  expect(() => parseCacheInfo(file(text))).toThrow(message);
});

test('cacheinfo.example is a valid cacheinfo', () => {
  const example = readFileSync(new URL('../../cacheinfo.example', import.meta.url));
  expect(parseCacheInfo(file(example))).toEqual({ mountDir: '/afs', cacheDir: '/var/cache/afsd', blocks: 1_000_000 });
});

test('ThisCell must name one cell', () => {
  expect(() => parseThisCell(file('# none\n'))).toThrow('names no cell');
  expect(() => parseThisCell(file('\nmy cell'))).toThrow("file:2: 'my cell' is not a cell name");
});

test('a file that never ends, or is not text, is refused', () => {
  expect(() => TextFile.read('/dev/zero')).toThrow('over the limit of 4 MiB');
  expect(() => file(Buffer.from('\x7fELF\x02\x01\x01\0\0'))).toThrow('is not text');
  expect(() => TextFile.read('/')).toThrow('cannot read / (EISDIR');
});
