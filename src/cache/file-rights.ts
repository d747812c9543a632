/**
 * Rights that a file has apart from its directory's, as AuriStor's servers allow.
 *
 * Every status carries the caller's rights and the anonymous ones. OpenAFS's servers copy them from the directory, so
 * there the directory's serve for all of its files, and no user need ask about a file that another has cached. A cell is
 * taken to be like that until a reply shows otherwise. From then on each identity asks about each file, as it does
 * from the start in a volume that the location database marks as having such rights.
 *
 * A reply can also differ because the directory's ACL or the caller's groups have just changed. So the first difference
 * is checked by one call that asks about both, and if that does not bear it out, the cell is as it was.
 */
import type { Cell } from '../cell/cells.js';
import { QUICK_CALL } from '../cell/servers/server.js';
import { ANONYMOUS, type Identity } from '../cell/tokens.js';
import { errorOfAbort } from '../protocol/errors.js';
import { Right, TO_READ } from '../protocol/rights.js';
import { inlineBulkStatus } from '../protocol/rxafs.js';
import { isDirectoryId, sameVnode, type FetchStatus } from '../protocol/status.js';
import type { StatusCache } from './status-cache.js';
import type { Vnode } from './vnode.js';

/** Not `a`, which on a file means that the caller owns it. */
const COMPARED = Right.READ | Right.WRITE | Right.INSERT | Right.LOOKUP | Right.DELETE | Right.LOCK;

const differ = (own: number, inherited: number): boolean => ((own ^ inherited) & COMPARED) !== 0;
const mayStatAny = (rights: number): boolean => (rights & TO_READ) === TO_READ;

export class FileRights {
  readonly #status: StatusCache;
  /** The cells in which files have rights of their own. Until that is certain, each has the vnodes that suggested it. */
  readonly #cells = new Map<Cell, Set<Vnode> | 'certain'>();

  constructor(status: StatusCache) {
    this.#status = status;
  }

  /** Whether this vnode's rights may differ from those of the directory that it is in. */
  applyTo(vnode: Vnode): boolean {
    const { cell, location } = vnode.home;
    return (location.hasFileRights || this.#cells.has(cell)) && !isDirectoryId(vnode);
  }

  /**
   * An identity's rights on a fresh file to which they apply, if the server need not be asked. A change of the directory's ACL
   * may break no file's callback, so they count only while the directory's rights are what they were.
   */
  cached(file: Vnode, identity: Identity): number | undefined {
    const status = this.#status;
    const known = file.ownRights?.get(identity);
    return known && known.inherited === status.rightsOf(status.directoryOf(file), identity) ? known.own : undefined;
  }

  /** Takes in the status that a fresh file has just been given. */
  note(file: Vnode, identity: Identity, { callerAccess, anonymousAccess }: FetchStatus): void {
    const dir = this.#status.directoryOf(file);
    this.#noteOne(file, dir, identity, identity.credential ? callerAccess : anonymousAccess, identity);
    if (identity.credential) this.#noteOne(file, dir, ANONYMOUS, anonymousAccess, identity);
  }

  /** The server has refused the status of something in `dir`. */
  noteRefusal(file: Vnode, dir: Vnode, identity: Identity): void {
    if (mayStatAny(this.#status.rightsOf(dir, identity) ?? 0)) this.#suspect(file, dir, identity);
  }

  #noteOne(file: Vnode, dir: Vnode, holder: Identity, own: number, asker: Identity): void {
    const inherited = this.#status.rightsOf(dir, holder);
    if (inherited === undefined) return;
    if (differ(own, inherited)) this.#suspect(file, dir, asker);
    if (this.applyTo(file)) (file.ownRights ??= new Map()).set(holder, { own, inherited });
  }

  #suspect(file: Vnode, dir: Vnode, identity: Identity): void {
    const { cell } = file.home;
    const known = this.#cells.get(cell);
    if (known === 'certain' || file.home.location.hasFileRights) return;
    const suspects = (known ?? new Set<Vnode>()).add(file).add(dir);
    if (known) return;
    this.#cells.set(cell, suspects);
    // The kernel was lent files on the strength of their directories alone.
    for (const vnode of this.#status.all()) {
      if (vnode.home.cell === cell && isDirectoryId(vnode))
        this.#status.emit('invalidated', vnode, 'access list changed');
    }
    void this.#settle(cell, suspects, isBorneOut(file, dir, identity));
  }

  async #settle(cell: Cell, suspects: ReadonlySet<Vnode>, verdict: Promise<boolean>): Promise<void> {
    if (await verdict.catch(() => false)) return void this.#cells.set(cell, 'certain');
    this.#cells.delete(cell);
    // They are fetched again before their next use, so a real difference will show again.
    for (const vnode of suspects) this.#status.invalidate(vnode, 'rights in doubt');
  }
}

/** Asks about the directory before and after the file, so that a change of its ACL in between matches one of the two. */
async function isBorneOut(file: Vnode, dir: Vnode, identity: Identity): Promise<boolean> {
  const reply = await file.home.preferredServer?.call(identity, inlineBulkStatus([dir, file, dir]), QUICK_CALL);
  const [before, own, after] = reply?.value ?? [];
  return [before, after].every((around) => {
    if (typeof around !== 'object' || own === undefined) return false;
    const { callerAccess, anonymousAccess } = around.status;
    if (typeof own === 'number') return errorOfAbort(own).code === 'EACCES' && mayStatAny(callerAccess);
    const { status } = own;
    const isDifferent = differ(status.callerAccess, callerAccess) || differ(status.anonymousAccess, anonymousAccess);
    return isDifferent && sameVnode(status.parent, dir);
  });
}
