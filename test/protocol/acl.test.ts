import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatAcl, formatRights, parseAcl, parseRights } from '../../src/protocol/acl.js';

const seeded = { seed: 7009 };
const entries = fc.array(fc.record({ name: fc.stringMatching(/^[!-~\xa0-\xff]{1,30}$/), rights: fc.integer() }), {
  maxLength: 10,
});
const acls = fc.record({ positive: entries, negative: entries });

test("reads a file server's text", () => {
  expect(parseAcl('2\n1\nsystem:anyuser\t9\nalice 127\nbob\t-2147483648\n\0junk')).toEqual({
    positive: [
      { name: 'system:anyuser', rights: 9 },
      { name: 'alice', rights: 127 },
    ],
    negative: [{ name: 'bob', rights: parseRights('H') }],
  });
});

test('an ACL survives being written and read', () => {
  fc.assert(
    fc.property(acls, (acl) => void expect(parseAcl(formatAcl(acl))).toEqual(acl)),
    seeded,
  );
});

test('text that lacks an entry is refused', () => {
  fc.assert(
    fc.property(acls, (acl) => {
      const cut = formatAcl(acl).replace(/[^\n]*\n$/, '');
      expect(() => parseAcl(cut)).toThrow(RangeError);
    }),
    seeded,
  );
});

test.each(['', '1\n', '-1\n0\n', '999999999999\n0\n', '1\n0\nalice\n', '1\n0\nalice x\n'])('refuses %j', (text) => {
  expect(() => parseAcl(text)).toThrow(RangeError);
});

test.each(['', 'a b', 'a\t1\nb', 'x'.repeat(64)])('the name %j is never sent', (name) => {
  expect(() => formatAcl({ positive: [{ name, rights: 1 }], negative: [] })).toThrow(/name of a user or group/);
});

test('an ACL too long for a server is refused', () => {
  const positive = Array.from({ length: 20 }, (_, index) => ({ name: `${index}`.padEnd(60, 'x'), rights: 1 }));
  expect(() => formatAcl({ positive, negative: [] })).toThrow(/1024 bytes/);
});

test('rights letters have the bits of the protocol', () => {
  expect([...'rwildkaA'].map(parseRights)).toEqual([1, 2, 4, 8, 16, 32, 64, 0x01000000]);
  expect(['read', 'write', 'mail', 'all', 'none'].map(parseRights)).toEqual([9, 63, 44, 127, 0]);
  expect(() => parseRights('rx')).toThrow("illegal rights character 'x'.");
});

test('rights print in the usual order, whatever order they were typed in', () => {
  const order = [...'rlidwkaABCDEFGH'];
  fc.assert(
    fc.property(fc.shuffledSubarray(order), (letters) => {
      expect(formatRights(parseRights(letters.join('')))).toBe(order.filter((each) => letters.includes(each)).join(''));
    }),
    seeded,
  );
});
