import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CacheSettings } from '../../config/settings.js';
import { tryLockFile } from '../../native/system.js';
import { CacheCounters } from '../counters.js';
import { claimFolder } from '../private-folder.js';
import { ChunkCache, type ChunkPins } from './chunk-cache.js';
import { DiskStore, MOST_UNWRITTEN_BYTES } from './disk-store.js';
import { IndexFile } from './index-file.js';
import { MemoryStore } from './memory-store.js';

/** All of ours is in here, so the cache directory can also hold another client's files. */
const FOLDER = 'afsd-chunks';
/** A daemon that was just killed keeps its lock until its last thread has gone. */
const LOCK_TRIES = 30;
const LOCK_PAUSE_MS = 50;

export interface OpenChunks {
  chunks: ChunkCache;
  /** Puts on the disk what the next process needs to find every chunk. */
  checkpoint(): Promise<void>;
  close(): Promise<void>;
}

function diskParts(settings: CacheSettings) {
  const folder = join(settings.dir, FOLDER);
  const store = new DiskStore(folder, settings.dcache);
  const index = new IndexFile(join(folder, 'index'), settings.chunkBytes);
  return { store, index, chunks: new ChunkCache(store, settings, new CacheCounters()) };
}

const preloaded = new WeakMap<CacheSettings, ReturnType<typeof diskParts>>();

/**
 * Reads the index of a cache that another process is still using, so that `openChunks` with the same settings has only
 * its last records to read. A large one takes seconds. Throws if this code cannot read it.
 */
export function preloadChunks(settings: CacheSettings): void {
  if (settings.kind === 'memory') return;
  const parts = diskParts(settings);
  parts.chunks.load(parts.index);
  preloaded.set(settings, parts);
}

/** Sets up a memory cache, or locks a disk cache and takes up as much of what it holds as `blocks` allows. */
export async function openChunks(
  settings: CacheSettings,
  counters: CacheCounters,
  pins?: ChunkPins,
  blocks = settings.blocks,
): Promise<OpenChunks> {
  if (settings.kind === 'memory') {
    const chunks = new ChunkCache(new MemoryStore(settings.chunkBytes), settings, counters);
    return { chunks, checkpoint: () => Promise.resolve(), close: () => Promise.resolve(chunks.dropAll('')) };
  }
  const folder = join(settings.dir, FOLDER);
  claimFolder(folder);
  const lock = openSync(folder, 'r');
  try {
    for (let tries = 1; !tryLockFile(lock); tries++) {
      if (tries === LOCK_TRIES) {
        throw new Error(`another afsd is using the cache in ${settings.dir}. Stop it, or use another -cachedir.`);
      }
      await sleep(LOCK_PAUSE_MS);
    }
    const early = preloaded.get(settings);
    preloaded.delete(settings);
    const { store, index, chunks } = early?.index.canContinue ? early : diskParts(settings);
    chunks.counters = counters;
    chunks.pins = pins;
    chunks.resume(index, blocks);
    const missing = store.removeAllBut(chunks.chunks());
    // A crash may also have cut short the files that were being written.
    const checked = chunks.checkPinned(missing, 2 * MOST_UNWRITTEN_BYTES);
    const checkpoint = async (): Promise<void> => {
      await store.flushSoFar();
      index.flush();
      pins?.checkpoint();
    };
    const close = async (): Promise<void> => {
      await checked;
      await store.flush();
      index.flush();
      closeSync(lock);
    };
    return { chunks, checkpoint, close };
  } catch (error) {
    closeSync(lock);
    throw error;
  }
}
