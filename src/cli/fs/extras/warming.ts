/** `fs prefetch` and `fs cached`. Both take a directory for its whole tree, short of mount points and links. */
import type { CachedFile } from '../../../control/messages/cache.js';
import { ProgressBar } from '../../admin/progress.js';
import { at, attempt, call, complain, reportEach, type PathReport } from '../daemon.js';
import { counted, humanBytes, localTime, percent } from '../numbers.js';

const PARALLEL_FILES = 8;
/** Small enough for the bar to move, and for Ctrl-C to stop the transfer soon. */
const SLICE_BYTES = 32 * 1024 * 1024;

/** The files at or below a path. Whatever fails is reported and counted, and does not stop the rest. */
class Tree {
  readonly files: { path: string; size: number }[] = [];
  failures = 0;

  static async of(path: string, root: CachedFile): Promise<Tree> {
    const tree = new Tree();
    if (root.kind === 'file') tree.files.push({ path, size: root.size });
    else await tree.#add(path);
    return tree;
  }

  get size(): number {
    return this.files.reduce((sum, file) => sum + file.size, 0);
  }

  async eachFile(work: (path: string, size: number) => Promise<void>): Promise<void> {
    const queue = this.files.values();
    const worker = async (): Promise<void> => {
      for (const { path, size } of queue) this.failures += await attempt(() => work(path, size), path);
    };
    await Promise.all(Array.from({ length: PARALLEL_FILES }, worker));
  }

  async #add(directory: string): Promise<void> {
    for (const { name, kind, size } of await call('listDirectory', await at(directory))) {
      const path = `${directory.replace(/\/$/, '')}/${name}`;
      if (kind === 'file') this.files.push({ path, size });
      if (kind === 'directory') await this.#add(path).catch((error) => (this.failures += complain(error, path)));
    }
  }
}

async function fetchTree(path: string): Promise<{ files: number; bytes: number; failures: number }> {
  const tree = await Tree.of(path, await call('cachedFile', await at(path)));
  const room = (await call('cacheUsage')).blocks * 1024;
  if (tree.size > room) {
    console.error(`fs: warning, ${path} holds ${humanBytes(tree.size)} and the cache only ${humanBytes(room)}.`);
  }
  const bar = new ProgressBar(tree.size);
  let files = 0;
  try {
    await tree.eachFile(async (file, size) => {
      const request = await at(file);
      // An empty file is asked for too: its size may be 0 only because we may not see it.
      for (let offset = 0; offset === 0 || offset < size; offset += SLICE_BYTES) {
        const length = Math.min(SLICE_BYTES, size - offset);
        await call('prefetch', { ...request, offset, length });
        bar.done += length;
      }
      files++;
    });
  } finally {
    bar.clear();
  }
  return { files, bytes: bar.done, failures: tree.failures };
}

async function measureTree(path: string): Promise<CachedFile & { files: number; failures: number }> {
  const root = await call('cachedFile', await at(path));
  if (root.kind === 'file') return { ...root, files: 1, failures: 0 };
  const tree = await Tree.of(path, root);
  let cachedBytes = 0;
  await tree.eachFile(async (file) => {
    const found = await call('cachedFile', await at(file));
    cachedBytes += found.cachedBytes;
  });
  return { ...root, size: tree.size, cachedBytes, files: tree.files.length, failures: tree.failures };
}

async function reportTrees<T extends { failures: number }>(
  values: PathReport,
  query: (path: string) => Promise<T>,
  line: (result: T, path: string) => string,
): Promise<number> {
  let incomplete = false;
  const status = await reportEach(
    values,
    async (path) => {
      const result = await query(path);
      incomplete ||= result.failures > 0;
      return result;
    },
    (result, path) => [line(result, path)],
  );
  return incomplete ? 1 : status;
}

export function prefetch(values: PathReport): Promise<number> {
  return reportTrees(values, fetchTree, ({ files, bytes }, path) => {
    return `${path}: prefetched ${counted(files, 'file')}, ${humanBytes(bytes)}`;
  });
}

export function cached(values: PathReport): Promise<number> {
  return reportTrees(
    values,
    measureTree,
    ({ kind, size, cachedBytes, files, callback, pinned, offlineSince }, path) => {
      const share = size === 0 ? 100 : Math.floor(percent(cachedBytes, size));
      const amount = `${humanBytes(cachedBytes)} of ${humanBytes(size)}${kind === 'file' ? '' : ` in ${counted(files, 'file')}`}`;
      const offline = offlineSince ? `, offline since ${localTime(offlineSince)}` : '';
      const state = `${callback ? 'callback live' : 'no callback'}${pinned ? ', pinned' : ''}${offline}`;
      return `${path}: ${share}% cached (${amount}), ${state}`;
    },
  );
}
