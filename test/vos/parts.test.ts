import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Sorter } from '../../src/admin/vos/sorter.js';
import { basicRegExp } from '../../src/cli/vos/basic-regexp.js';
import { parsePartition, PARTITION_LIMIT, partitionName } from '../../src/protocol/admin/partition.js';
import { createRecord, listRecords, recordById } from '../../src/protocol/admin/vl-admin.js';
import { EXTENDED, listVolumes, monitor, PLAIN } from '../../src/protocol/admin/volser-reports.js';
import { writeChars, XdrWriter } from '../../src/protocol/xdr.js';
import { damaged, fuzz, latin1, SEEDED, u32 } from '../protocol/fuzz.js';
import { words } from '../support/replies.js';

/** Gives a call its reply, in packets of `size` if it takes them as they come. */
const answer = (rpc, reply: Buffer, size = 50) =>
  rpc.invoke(async (_, sink) => {
    for (let at = 0; sink && at < reply.length; at += size) sink(reply, at, Math.min(reply.length, at + size));
    return reply;
  });
const text = (maxLength: number) => latin1(maxLength).map((each) => each.replaceAll('\0', ''));

test('partitions have the names and numbers that OpenAFS gives them', () => {
  expect([0, 25, 26, 254].map(partitionName)).toEqual(['/vicepa', '/vicepz', '/vicepaa', '/vicepiu']);
  for (let partition = 0; partition < PARTITION_LIMIT; partition++) {
    const name = partitionName(partition);
    for (const form of [name, name.slice(1), name.slice(6), String(partition)])
      expect(parsePartition(form)).toBe(partition);
  }
  for (const word of ['', 'iv', '255', '-1', 'A', 'abc', '/vicep', '/vicepa/'])
    expect(parsePartition(word)).toBeUndefined();
});

test('the sorter gives every text in the order of its key, however often it spills', () => {
  const items = fc.uniqueArray(fc.tuple(text(4), text(40)), { selector: ([key]) => key, maxLength: 60 });
  const property = fc.property(items, fc.integer({ min: 1, max: 400 }), (given, runBytes) => {
    const sorter = new Sorter(runBytes);
    for (const [key, value] of given) sorter.add(key, value);
    expect([...sorter.sorted()]).toEqual(given.toSorted(([a], [b]) => (a < b ? -1 : 1)).map(([, value]) => value));
  });
  fc.assert(property, { ...SEEDED, numRuns: 100 });
});

test('the sorter reads back texts that span its reads', () => {
  const sorter = new Sorter(100_000);
  for (const key of 'dbeac') sorter.add(key, key.repeat(70_000));
  expect([...sorter.sorted()]).toEqual([...'abcde'].map((key) => key.repeat(70_000)));
});

test('a regular expression matches what grep does', () => {
  const names = ['user.a', 'user+a', 'userr', 'u(ser)', 'user.12', 'a|b', 'sys]', 'ab{2}', 'abb'];
  const patterns = String.raw`^user\.[a-c]$ ^user+ ^user\+$ ^u(s ^\(ab\|sys\) ^a|b ^.*[[:digit:]]\{2\} ^sys[]x] ^ab{2} ^[^u]`;
  for (const pattern of patterns.split(' ')) {
    const expected = execFileSync('grep', [pattern], { input: names.join('\n'), encoding: 'utf8' })
      .trim()
      .split('\n');
    expect(
      names.filter((name) => basicRegExp(pattern).test(name)),
      pattern,
    ).toEqual(expected);
  }
});

const site = fc.record({ address: fc.ipV4(), partition: fc.nat(254), flags: fc.nat(0x7f) });
const record = fc.record({
  name: text(64),
  sites: fc.array(site, { maxLength: 13 }),
  ids: fc.record({ rw: u32, ro: u32, backup: u32 }),
  cloneId: u32,
  flags: u32,
});

/** The entry as it is sent, which is also how it comes back. */
async function encoded(entry): Promise<Buffer> {
  let sent!: Buffer;
  await createRecord(entry).invoke(async (request) => (sent = Buffer.concat(request).subarray(4)));
  return sent;
}

test('an entry comes back as it was sent', async () => {
  const property = fc.asyncProperty(record, async (entry) => {
    expect(await answer(recordById(1), await encoded(entry))).toEqual(entry);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});

function listing(form, ids: number[]): Buffer {
  const volume = (id: number) => writeChars(new XdrWriter(), `v${id}`, 32).u32(id).finish();
  return Buffer.concat([words(ids.length), ...ids.map((id) => Buffer.concat([volume(id)], form.bytes))]);
}

test('a listing gives each volume, wherever its packets end', async () => {
  const forms = fc.constantFrom(PLAIN, EXTENDED);
  const property = fc.asyncProperty(
    forms,
    fc.array(u32),
    fc.integer({ min: 1, max: 1500 }),
    async (form, ids, size) => {
      const seen: unknown[] = [];
      const rpc = listVolumes(form as typeof PLAIN, 0, false, ({ id, name }) => seen.push([id, name]));
      expect(await answer(rpc, listing(form, ids), size)).toBe(ids.length);
      expect(seen).toEqual(ids.map((id) => [id, `v${id}`]));
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});

test('damaged replies are decoded or refused', async () => {
  const entry = await encoded(fc.sample(record, { seed: 1, numRuns: 1 })[0]);
  await fuzz(damaged(Buffer.concat([words(1, 1), entry, words(9)])), (reply) => answer(listRecords({}, 5), reply));
  await fuzz(damaged(listing(PLAIN, [1, 2])), (reply) =>
    answer(
      listVolumes(PLAIN, 0, false, () => {}),
      reply,
    ),
  );
  await fuzz(damaged(Buffer.concat([words(1)], 4 + 44 * 4)), (reply) => answer(monitor(), reply));
});
