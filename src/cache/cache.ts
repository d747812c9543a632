import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import type { Runner } from '../cell/runner.js';
import type { Principal } from '../cell/tokens.js';
import type { Settings } from '../config/settings.js';
import type { LastingState } from '../lasting/state.js';
import { BackgroundDaemons } from './background.js';
import type { ChunkCache, ChunkPins } from './chunks/chunk-cache.js';
import { openChunks, type OpenChunks } from './chunks/open-chunks.js';
import { CacheCounters } from './counters.js';
import { DirectoryCache } from './directory-cache.js';
import { DirectoryEditor } from './directory-editor.js';
import { FailedStores } from './failures/failed-stores.js';
import { RescueStore } from './failures/rescue-store.js';
import { LastingFiles } from './lasting-files.js';
import type { CacheParts } from './parts.js';
import { Fetcher } from './reading/fetcher.js';
import { ReadAhead } from './reading/read-ahead.js';
import { Reader } from './reading/reader.js';
import { Rechecks } from './reading/rechecks.js';
import { Scans } from './reading/scans.js';
import { Walks } from './reading/walks.js';
import { StatusCache } from './status-cache.js';
import type { Vnode } from './vnode.js';
import { LastingWrites } from './writing/lasting-writes.js';
import { Writer } from './writing/writer.js';

/** The caches, put together. */
export class Cache implements CacheParts {
  readonly transfers: CacheParts['transfers'] = new EventEmitter();
  readonly chunks: ChunkCache;
  readonly status: StatusCache;
  readonly lastingFiles: LastingFiles;
  readonly background: BackgroundDaemons;
  readonly directories: DirectoryCache;
  readonly editor: DirectoryEditor;
  readonly reader: Reader;
  readonly writer: Writer;
  readonly scans: Scans;
  readonly walks: Walks;
  readonly rechecks: Rechecks;
  readonly rescues: RescueStore;
  readonly failures: FailedStores;
  /** The least that is read ahead of a sequential reader, in bytes. */
  precacheBytes = 0;
  readonly #fetcher: Fetcher;
  readonly #store: OpenChunks;

  static async open(
    settings: Settings,
    runner: Runner,
    log: Logger,
    lasting: LastingState,
    pins?: ChunkPins,
  ): Promise<Cache> {
    const counters = new CacheCounters();
    const store = await openChunks(settings.cache, counters, pins, lasting.single<number>('cache blocks').get());
    const cache = new Cache(settings, store, runner, counters, log, lasting);
    await cache.failures.load();
    return cache;
  }

  private constructor(
    settings: Settings,
    store: OpenChunks,
    readonly runner: Runner,
    readonly counters: CacheCounters,
    readonly log: Logger,
    private readonly lasting: LastingState,
  ) {
    this.#store = store;
    this.chunks = store.chunks;
    this.status = new StatusCache(runner, this.chunks, counters, settings.cache.stat);
    this.lastingFiles = new LastingFiles(this.status, lasting);
    this.background = new BackgroundDaemons(settings.daemons);
    this.#fetcher = new Fetcher(this);
    this.directories = new DirectoryCache(this, this.#fetcher);
    this.editor = new DirectoryEditor(this, this.directories);
    this.reader = new Reader(this, this.#fetcher);
    this.scans = new Scans(this, this.directories, this.#fetcher);
    this.walks = new Walks(this, this.directories, this.scans);
    this.rechecks = new Rechecks(this);
    this.rescues = new RescueStore(settings.rescueDir, log, (bytes) => this.chunks.shed(bytes));
    this.failures = new FailedStores(this, this.rescues, this.lastingFiles, lasting);
    const lastingWrites = lasting.isShared ? new LastingWrites(this.lastingFiles, lasting) : undefined;
    this.writer = new Writer(this, this.failures, settings.serialStores, lastingWrites);
    this.status.on('invalidated', (vnode, reason) => log.trace('%s: %s', vnode.key, reason));
  }

  /** The next serving process opens the cache at this size, and so evicts nothing that fits it. */
  resize(blocks: number): void {
    this.lasting.single('cache blocks').set(blocks);
    this.chunks.blocks = blocks;
  }

  readAhead(vnode: Vnode, principal: Principal): ReadAhead {
    return new ReadAhead(this, this.#fetcher, vnode, principal);
  }

  checkpoint(): Promise<void> {
    return this.#store.checkpoint();
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}
