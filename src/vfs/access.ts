/** What a caller may do. The server has the last word on changes, but only we can guard what is cached. */
import type { StatusCache } from '../cache/status-cache.js';
import type { Vnode } from '../cache/vnode.js';
import { AfsError, hasCode } from '../protocol/errors.js';
import { Right } from '../protocol/rights.js';
import { isDirectoryId, type FetchStatus } from '../protocol/status.js';
import type { Caller } from './caller.js';

/** As in `access(2)`. */
export const Want = { READ: 4, WRITE: 2, EXECUTE: 1 } as const;

export function denied(what: string): AfsError {
  return new AfsError('EACCES', `permission denied: ${what}`);
}

export function requireWritable({ home }: Vnode): void {
  if (home.type !== 'rw') throw new AfsError('EROFS', `${home.location.name} is a read-only volume`);
}

/** The right that lets a caller see the status of something that is not a directory. */
export function rightToStat({ type }: FetchStatus): number {
  return type === 'symlink' ? Right.LOOKUP : Right.READ;
}

/** As `Want` bits. On a file, the owner's mode bits apply to everyone. On a directory, no mode bits do. */
export function allowedBy(rights: number, { type, mode }: FetchStatus): number {
  if (type === 'directory') {
    const mayChange = rights & (Right.INSERT | Right.DELETE);
    return (rights & Right.LOOKUP ? Want.READ | Want.EXECUTE : 0) | (mayChange ? Want.WRITE : 0);
  }
  return ((rights & Right.READ ? Want.READ | Want.EXECUTE : 0) | (rights & Right.WRITE ? Want.WRITE : 0)) & (mode >> 6);
}

export class Access {
  readonly #status: StatusCache;

  constructor(status: StatusCache) {
    this.#status = status;
  }

  /** The caller's rights on a directory, or on the one that a file is in. Validates the vnode's status on the way. */
  async rightsOn(caller: Caller, vnode: Vnode): Promise<number> {
    const status = this.#status;
    if (isDirectoryId(vnode)) return status.rights(vnode, caller.principal);
    // Only the directory's callback is broken when its ACL changes, so a file's own record of rights is of no use.
    await status.validate(vnode, caller.principal);
    try {
      return await status.rights(status.directoryOf(vnode), caller.principal);
    } catch (error) {
      if (!hasCode(error, 'ESTALE')) throw error;
      // The file was moved out before its directory was removed, and a move sends no break.
      return (await status.refetch(vnode, caller.principal)).callerAccess;
    }
  }

  /** Requires one of `rights` on a directory. Returns all that the caller has. */
  async require(caller: Caller, dir: Vnode, rights: number): Promise<number> {
    const held = await this.#status.rights(dir, caller.principal);
    if (!(held & rights)) throw denied("the directory's access list does not allow that");
    return held;
  }

  /** Validates a status, and requires that the caller may see it. */
  async requireStat(caller: Caller, vnode: Vnode): Promise<void> {
    if (isDirectoryId(vnode)) {
      await this.#status.validate(vnode, caller.principal);
    } else if (!((await this.rightsOn(caller, vnode)) & rightToStat(vnode.status!))) {
      // The server makes exceptions, for administrators and for a file's owner in a drop box.
      await this.#status.refetchGently(vnode, caller.principal);
    }
  }

  async requireAccess(caller: Caller, vnode: Vnode, wanted: number): Promise<void> {
    const rights = await this.rightsOn(caller, vnode);
    if (wanted & Want.WRITE) requireWritable(vnode);
    if (wanted & ~allowedBy(rights, vnode.status!))
      throw denied("the access list or the owner's mode bits do not allow that");
  }
}
