/**
 * Compares entries of a pinned tree with the server, through the status cache, and records what it finds. An entry that
 * is watched is then left alone until its callback is broken or ends. A read-only volume has one callback for all its
 * files, so those are checked only when there has been a release.
 */
import type { Vnode } from '../cache/vnode.js';
import { nextMoment } from '../cell/moment.js';
import type { Volume } from '../cell/volume.js';
import { AfsError, errorOfAbort, hasCode } from '../protocol/errors.js';
import { Right, TO_READ } from '../protocol/rights.js';
import { BULK_STATUS_LIMIT } from '../protocol/rxafs.js';
import { isDirectoryId, sameVnode, type FetchStatus } from '../protocol/status.js';
import { mayAccess, mayList, Want } from '../vfs/access.js';
import type { Vfs } from '../vfs/vfs.js';
import type { Agenda } from './agenda.js';
import type { Copy, Entry } from './copy.js';
import type { Loader } from './loader.js';
import { isLarge, type CacheRoom, type CallbackRoom } from './room.js';
import { decodeNames, decodeSeen, encodeNames, encodeSeen, rightsIn, typeIn } from './seen.js';
import { NO_TOKEN, type View, type Viewer } from './viewer.js';

/** How often a file is asked about if the server has no room for its callback. */
export const UNWATCHED_MS = 3_600_000;
/** Calls at once. */
const WIDTH = 4;

export interface CheckerParts {
  readonly vfs: Vfs;
  readonly copy: Copy;
  readonly viewer: Viewer;
  readonly agenda: Agenda;
  readonly loader: Loader;
  readonly room: CacheRoom;
  readonly callbacks: CallbackRoom;
  isAccepted(): boolean;
}

interface Item {
  readonly entry: Entry;
  readonly vnode: Vnode;
  answer?: { readonly status: FetchStatus; readonly rights: number } | AfsError;
}

export class Checker {
  readonly #parts: CheckerParts;
  /** The creation date of a read-only volume, which each release renews. */
  #released = 0;

  constructor(parts: CheckerParts) {
    this.#parts = parts;
  }

  /** Checks some of what is due, and returns whether there was any. If it rejects, they are still due. */
  async checkSome(home: Volume): Promise<boolean> {
    const { vfs, copy, agenda, viewer, callbacks } = this.#parts;
    const due = agenda.take(WIDTH * BULK_STATUS_LIMIT);
    const view = viewer.of(home);
    // They are due again when their directory is no longer refused.
    const entries = due.filter(({ folder }) => !folder || agenda.troubles.get(folder) !== NO_TOKEN);
    const items = entries.map((entry): Item => ({ entry, vnode: vfs.cache.status.vnode(home, entry) }));
    const { status } = vfs.cache;
    const guests = items.filter(({ vnode }) => !isDirectoryId(vnode) && !status.isRecent(vnode));
    try {
      if (items.length > 0) await status.evicted.keepUp();
      const server = home.preferredServer;
      if (server && home.type === 'rw' && items.length > 0) await callbacks.prepare(copy, server);
      await this.#ask(items, view);
      const queue = items.values();
      const work = async (): Promise<void> => {
        for (const item of queue) await this.#take(item, view);
      };
      const outcomes = await Promise.allSettled(Array.from({ length: 2 * WIDTH }, work));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    } catch (error) {
      for (const entry of entries) agenda.add(entry);
      throw error;
    } finally {
      if (isLarge(copy, vfs.cache)) for (const { vnode } of guests) status.evict(vnode);
    }
    return due.length > 0;
  }

  /** Ends what the pin has of a directory's contents, as far as these rights no longer allow it. */
  takeAway(dir: Entry, seen: string): void {
    const { copy, agenda } = this.#parts;
    copy.unsaved = 'all';
    if (!(rightsIn(seen) & Right.READ)) {
      for (const child of copy.childrenOf(dir)) {
        if (typeIn(child.seen) === 'file') this.#forget(child);
        agenda.add(child);
      }
    }
    copy.noteFolder(dir, seen, mayList(rightsIn(seen)) ? dir.text : undefined);
  }

  async #ask(items: readonly Item[], { caller: { principal } }: View): Promise<void> {
    const { vfs, copy, agenda } = this.#parts;
    const { status } = vfs.cache;
    const tellsOfRelease = ({ entry, vnode }: Item): boolean => entry === copy.root && vnode.home.type !== 'rw';
    for (const item of items) {
      const { entry, vnode } = item;
      const rights = tellsOfRelease(item) ? undefined : status.cachedRights(vnode, principal);
      if (rights === undefined) continue;
      // A move to another directory breaks no callback of the file's.
      const wasMoved = !isDirectoryId(entry) && entry.folder && !sameVnode(vnode.status!.parent, entry.folder);
      if (!wasMoved && (isDirectoryId(entry) || rights & Right.READ)) item.answer = { status: vnode.status!, rights };
    }
    const askAbout = async (batch: readonly Item[]): Promise<void> => {
      const vnodes = batch.map(({ vnode }) => vnode);
      for (const [index, result] of (await status.fetchMany(vnodes, principal, 'background')).entries()) {
        const item = batch[index]!;
        const isError = typeof result === 'number';
        item.answer = isError ? errorOfAbort(result) : { status: result.status, rights: result.status.callerAccess };
        if (isError || !tellsOfRelease(item)) continue;
        if (result.volumeCreated !== this.#released || !this.#released) agenda.addAll((one) => one !== copy.root);
        this.#released = result.volumeCreated;
      }
    };
    const unknown = items.filter(({ answer }) => !answer);
    const calls = [];
    while (unknown.length > 0) calls.push(askAbout(unknown.splice(0, BULK_STATUS_LIMIT)));
    await Promise.all(calls);
  }

  async #take({ entry, vnode, answer }: Item, view: View): Promise<void> {
    const { copy, agenda, viewer } = this.#parts;
    if (!copy.has(entry)) return;
    if (vnode.writes || view.identity !== viewer.of(vnode.home).identity) return agenda.addSoon(entry);
    const wasTroubled = agenda.troubles.delete(entry);
    try {
      if (answer instanceof AfsError) throw answer;
      const { status } = answer!;
      const rights = answer!.rights & TO_READ;
      if (status.type === 'directory') await this.#takeFolder(entry, vnode, status, rights, view, wasTroubled);
      else await this.#takeFile(entry, vnode, status, rights, view);
      if (copy.has(entry)) this.#schedule(entry, vnode, status);
    } catch (error) {
      if (!hasCode(error, 'EACCES', 'ESTALE', 'ENOSPC', 'EIO')) throw error;
      if (copy.has(entry)) this.#takeRefusal(entry, error, view);
    }
  }

  async #takeFolder(dir: Entry, vnode: Vnode, status: FetchStatus, held: number, view: View, wasTroubled: boolean) {
    const { vfs, copy, agenda, room } = this.#parts;
    const had = rightsIn(dir.seen);
    const seen = encodeSeen(status, vnode.home.created, view.isOwn ? held : held | had);
    if (!view.isOwn && (had & ~held || (!dir.seen && held !== TO_READ))) agenda.troubles.set(dir, NO_TOKEN);
    if (view.isOwn && had & ~held) this.takeAway(dir, seen);
    if (!mayList(held)) return void (view.isOwn && copy.noteFolder(dir, seen, undefined));

    let names = dir.text;
    if (names === undefined || decodeSeen(dir.seen).stamp !== decodeSeen(seen).stamp) {
      const { directories } = vfs.cache;
      const isGuest = !directories.peek(vnode);
      const directory = await directories.get(vnode, view.caller.principal, 'background');
      if (isGuest && isLarge(copy, vfs.cache)) directories.evict(vnode);
      const lack = room.lackForEntries(directory.names.length - [...decodeNames(dir.text)].length);
      if (lack) throw lack;
      names = encodeNames(directory);
    }
    // A right may have been taken away meanwhile.
    if (!copy.has(dir) || had & held & ~rightsIn(dir.seen)) return;
    const { added, rivals } = copy.noteFolder(dir, seen, names);
    const isAllDue = wasTroubled || had !== rightsIn(seen) || vnode.home.location.hasFileRights;
    for (const child of isAllDue ? copy.childrenOf(dir) : added) agenda.add(child);
    for (const rival of rivals) agenda.addSoon(rival);
  }

  async #takeFile(entry: Entry, vnode: Vnode, status: FetchStatus, rights: number, view: View): Promise<void> {
    const { vfs, copy, agenda, room, loader } = this.#parts;
    const had = rightsIn(entry.seen);
    if (had & ~rights) {
      if (!view.isOwn) throw NO_TOKEN;
      copy.unsaved = 'all';
    }
    const seen = encodeSeen(status, vnode.home.created, rights);
    if (status.type === 'symlink') {
      if (!vnode.status) return agenda.addSoon(entry);
      const text = seen === entry.seen ? entry.text : await vfs.namespace.linkText(view.caller, vnode);
      return void (copy.has(entry) && copy.note(entry, seen, text));
    }
    // The answer may be older than the news that its directory gives less.
    const { folder } = entry;
    const isInDoubt = folder && rights & ~rightsIn(folder.seen) && !vfs.cache.status.fileRights.applyTo(vnode);
    if (isInDoubt) return agenda.add(folder);
    copy.note(entry, seen, undefined);
    const length = mayAccess(rights, status, Want.READ) ? status.length : 0;
    const lack = this.#parts.isAccepted() ? room.lackToKeep(entry, length) : undefined;
    copy.keep(entry, lack ? 0 : length);
    if (lack) agenda.troubles.set(entry, new AfsError('ENOSPC', `a file is left out: ${lack.message}`));
    else loader.add(entry);
  }

  #takeRefusal(entry: Entry, error: AfsError, { isOwn }: View): void {
    const { copy, agenda } = this.#parts;
    if (error.code === 'EACCES' && !isOwn) return void agenda.troubles.set(entry, NO_TOKEN);
    if (error.code !== 'EACCES' || isDirectoryId(entry)) return agenda.noteTrouble(entry, error);
    if (entry.seen) copy.unsaved = 'all';
    this.#forget(entry);
  }

  #forget(file: Entry): void {
    this.#parts.copy.note(file, '', undefined);
    this.#parts.copy.keep(file, 0);
  }

  #schedule(entry: Entry, vnode: Vnode, status: FetchStatus): void {
    const { vfs, copy, agenda, callbacks } = this.#parts;
    const isAsHeard = vnode.status === status || encodeSeen(vnode.status ?? status, 0, 0) === encodeSeen(status, 0, 0);
    if (!vfs.cache.status.isFresh(vnode) || !isAsHeard) return agenda.addSoon(entry);
    entry.checked = nextMoment();
    if (vnode.home.type === 'rw') {
      callbacks.watch(copy, entry, vnode.server!);
      agenda.addAt(entry, entry.isWatched ? vnode.expires : Date.now() + UNWATCHED_MS);
    } else if (isDirectoryId(entry) || entry === copy.root) {
      agenda.addAt(entry, vnode.expires);
    }
  }
}
