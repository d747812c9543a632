import { isDirectoryId, sameVnode } from '../protocol/status.js';
import type { Handle } from '../vfs/open-files.js';
import type { Vfs } from '../vfs/vfs.js';
import type { KernelCache } from './kernel-cache.js';
import type { OpenTable } from './open-table.js';

/** The kernel reads an open file from its pages without asking us, so they go when the opener may have lost the right. */
export function dropPagesOnRevocation({ cache, tokens }: Vfs, files: OpenTable, kernel: KernelCache): void {
  function dropWhere(isAffected: (handle: Handle) => boolean): void {
    for (const { handle, inode } of files.all()) if (isAffected(handle)) void kernel.dropPages(inode);
  }

  cache.status.on('invalidated', (dir, reason) => {
    // A break does not say whether it is the names or the ACL that changed.
    if (!isDirectoryId(dir) || (reason !== 'callback broken' && reason !== 'access list changed')) return;
    dropWhere(({ vnode }) => vnode.home === dir.home && sameVnode(vnode.status!.parent, dir));
  });
  tokens.on('withdrawn', (holder, cell) =>
    dropWhere(({ principal, vnode }) => principal === holder && vnode.home.cell.name === cell),
  );
}
