import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

test('each promise in docs/semantics.md names a test that exists', () => {
  const page = read('docs/semantics.md');
  const rows = page.split('\n').filter((line) => line.startsWith('|') && !/^\| (-|Promise |Difference )/.test(line));
  expect(rows.length).toBeGreaterThan(0);
  for (const row of rows) {
    const citations = [...row.matchAll(/`([\w/-]+)`: "([^"]+)"/g)];
    expect(citations, row).not.toEqual([]);
    for (const [, file, words] of citations) {
      const source = read(`test/${file.includes('/') ? file : `mount/${file}`}.test.ts`);
      const titles = [...source.matchAll(/(?:\btest|\))\(\s*(['"])(.+?)\1,/g)].map(([, , title]) => title);
      expect(titles, file).toContainEqual(expect.stringContaining(words));
    }
  }
});
