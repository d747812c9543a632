import { hasCode } from '../protocol/errors.js';
import { isDirectoryId, sameVnode } from '../protocol/status.js';
import type { Vfs } from '../vfs/vfs.js';
import type { KernelCache } from './kernel-cache.js';
import type { OpenFile, OpenTable } from './open-table.js';

/** The kernel reads an open file from its pages without asking us, so they go when the opener loses the right. */
export function dropPagesOnRevocation(vfs: Vfs, files: OpenTable, kernel: KernelCache): void {
  const checking = new Map<OpenFile, { isOutdated: boolean }>();

  async function check(file: OpenFile): Promise<void> {
    const running = checking.get(file);
    if (running) return void (running.isOutdated = true);
    const state = { isOutdated: true };
    checking.set(file, state);
    try {
      while (state.isOutdated) {
        state.isOutdated = false;
        await vfs.files.requireRead(file.handle);
      }
    } catch (error) {
      if (hasCode(error, 'EACCES')) void kernel.dropPages(file.inode);
    } finally {
      checking.delete(file);
    }
  }

  vfs.cache.status.on('invalidated', (dir, reason) => {
    if (!isDirectoryId(dir) || (reason !== 'callback broken' && reason !== 'access list changed')) return;
    for (const file of files.all()) {
      const { home, status } = file.handle.vnode;
      if (home !== dir.home || !sameVnode(status!.parent, dir)) continue;
      // Most breaks are about names, and the server will not say whether this one is until we have answered it.
      void (reason === 'callback broken' ? check(file) : kernel.dropPages(file.inode));
    }
  });
  vfs.tokens.on('withdrawn', (principal, cell) => {
    for (const { handle, inode } of files.all()) {
      if (handle.principal === principal && handle.vnode.home.cell.name === cell) void kernel.dropPages(inode);
    }
  });
}
