import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StatusCache } from '../../src/cache/status-cache.js';

const words = fc.constantFrom(0, 1, 2, 2 ** 21 - 1, 2 ** 21, 2 ** 21 + 1, 2 ** 32 - 2, 2 ** 32 - 1);
const fids = fc.array(fc.record({ volume: fc.nat(1), vnode: words, unique: words }), { minLength: 40, maxLength: 80 });

test('two fids have the same vnode only if they are the same, however large their numbers', () => {
  const property = fc.property(fids, (wanted) => {
    const table = new StatusCache({}, {}, {}, 10);
    const volumes = [7, 8].map((id) => ({ cell: { name: 'cell' }, id }));
    const vnodes = wanted.map((fid) => table.vnode(volumes[fid.volume], fid));
    const keys = wanted.map(({ volume, vnode, unique }) => `cell/${7 + volume}.${vnode}.${unique}`);
    expect(vnodes.map(({ key }) => key)).toEqual(keys);
    expect(wanted.every((fid, at) => table.peek(volumes[fid.volume], fid) === vnodes[at])).toBe(true);
    expect(Array.from(table.all(), ({ key }) => key).sort()).toEqual([...new Set(keys)].sort());
  });
  fc.assert(property, { seed: 1 });
});
