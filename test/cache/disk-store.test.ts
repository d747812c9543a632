import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { DiskStore } from '../../src/cache/disk-store.js';
import { scopedWorkspace, uniqueName } from '../support/index.js';

function newStore(dir = scopedWorkspace().dir) {
  const folder = join(dir, uniqueName('chunks'));
  mkdirSync(folder);
  return { folder, store: new DiskStore(folder, 4) };
}

function contentsOf(store, chunk) {
  const bytes = Buffer.alloc(chunk.length);
  return store.read(chunk, 0, bytes) ? bytes : undefined;
}

test('chunks read the same before and after their files are written, and removed ones leave no file', async () => {
  const { dir } = scopedWorkspace();
  const step = fc.record({ length: fc.integer({ min: 1, max: 40_000 }), remove: fc.option(fc.nat(), { freq: 2 }) });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 12 }), async (steps) => {
    const { folder, store } = newStore(dir);
    const chunks = [];
    const isSound = (chunk) => contentsOf(store, chunk)?.equals(chunk.data);
    for (const [index, { length, remove }] of steps.entries()) {
      const data = Buffer.alloc(length, `chunk ${index}`);
      const lent = Buffer.from(data);
      chunks.push({ id: store.write(lent), length, data });
      lent.fill(0);
      if (remove !== null) store.remove(chunks.splice(remove % chunks.length, 1)[0]);
      // Long enough, now and then, for a batch to be with the other thread at the next step.
      if (index % 3 === 0) await sleep(10);
      expect(chunks.every(isSound)).toBe(true);
    }
    await store.flush();
    expect(chunks.every(isSound)).toBe(true);
    expect(readdirSync(folder)).toHaveLength(chunks.length);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test('a chunk that the disk refuses is a miss, and later refusals are told at once', async () => {
  const { folder, store } = newStore();
  const data = Buffer.alloc(50_000, 'bytes');
  rmSync(folder, { recursive: true });
  const id = store.write(data);
  await store.flush();
  expect(contentsOf(store, { id, length: data.length })).toBeUndefined();
  expect(store.write(data)).toBeUndefined();

  mkdirSync(folder);
  expect(contentsOf(store, { id: store.write(data), length: data.length })).toEqual(data);
  rmSync(folder, { recursive: true });
  expect(store.write(data)).toBeUndefined();
});

test('a chunk that is removed while the other thread has it leaves no file', async () => {
  const { folder, store } = newStore();
  const data = Buffer.alloc(2 ** 20, 'bytes');
  const chunks = Array.from({ length: 20 }, () => ({ id: store.write(data), length: data.length }));
  while (readdirSync(folder).length === 0) await new Promise(setImmediate);
  for (const chunk of chunks.slice(1)) store.remove(chunk);
  await store.flush();
  expect(readdirSync(folder)).toHaveLength(1);
  expect(contentsOf(store, chunks[0]).equals(data)).toBe(true);
});

test('without the binding a chunk has its file at once, in the same format', async () => {
  vi.stubEnv('AFSD_NO_BINDING', '1');
  vi.resetModules();
  const portable = await import('../../src/cache/disk-store.js').finally(() => vi.unstubAllEnvs());
  const { folder, store } = newStore();
  const data = Buffer.alloc(50_000, 'bytes');
  const id = new portable.DiskStore(folder, 4).write(data);
  expect(contentsOf(store, { id, length: data.length })).toEqual(data);
});
