/**
 * The other users whose bytes may be in a mapped page (see `fuse/mapped-writes.ts`). The server checks only the token
 * that a store is sent with, so their rights are checked here, each time that the page is about to be sent.
 */
import { AfsError, hasCode } from '../../protocol/errors.js';
import { Right } from '../../protocol/rights.js';
import { fetchStatus } from '../../protocol/rxafs.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Author } from './unstored-writes.js';

export function mayStore({ isCreator }: Author, rights: number): boolean {
  return (rights & (isCreator ? Right.WRITE | Right.INSERT : Right.WRITE)) !== 0;
}

export function deniedToCoauthor(): AfsError {
  return new AfsError(
    'EACCES',
    'permission denied: a mapped page may hold bytes of a user who can no longer write the file',
  );
}

/** Rejects unless they all may store. The caller has the vnode's lock, for which `StatusCache.refetch` would wait. */
export async function requireCoauthors({ runner, status }: CacheParts, vnode: Vnode, coauthors: Iterable<Author>) {
  for (const coauthor of coauthors) {
    const { principal } = coauthor;
    const rights =
      status.cachedRights(status.directoryOf(vnode), principal) ??
      (await runner.onVolume(vnode.home, principal, fetchStatus(vnode)).then(
        ({ value }) => value.status.callerAccess,
        (error: unknown) => {
          if (!hasCode(error, 'EACCES')) throw error;
          return 0;
        },
      ));
    if (!mayStore(coauthor, rights)) throw deniedToCoauthor();
  }
}
