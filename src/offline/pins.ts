/** Makes, lists and ends pins, and passes the caches' news on to them. docs/offline.md says what they promise. */
import { isMereDoubt, type Reason } from '../cache/reasons.js';
import type { Vnode } from '../cache/vnode.js';
import type { Identity, Principal } from '../cell/tokens.js';
import type { Volume } from '../cell/volume.js';
import type { Settings } from '../config/settings.js';
import type { Single } from '../lasting/state.js';
import { AfsError, messageOf } from '../protocol/errors.js';
import type { FetchStatus, VnodeId } from '../protocol/status.js';
import type { Caller } from '../vfs/caller.js';
import type { Vfs } from '../vfs/vfs.js';
import { Copy } from './copy.js';
import type { PinStore } from './pin-store.js';
import { Pin, type PinParts } from './pin.js';
import { CacheRoom, CallbackRoom } from './room.js';
import { below } from './route.js';

const TICK_MS = 1000;
const MOST_PINS_PER_USER = 256;
/** `fs pin` leaves to the background what has changed again after this many rounds. */
const MOST_ROUNDS = 3;

const notSaved = (): AfsError => new AfsError('ENOSPC', "the pin cannot be saved. afsd's log says why.");
const nameOf = ({ definition: { uid, path } }: Copy): string => `${uid} ${path}`;

export class Pins {
  readonly room: CacheRoom;
  readonly #parts: PinParts;
  readonly #isInMemory: boolean;
  readonly #pins = new Set<Pin>();
  /** The `fs pin` commands that are under way. */
  readonly #making = new Map<Pin, Promise<void>>();
  readonly #pinners: Single<[pin: string, principal: Principal][]>;
  #timer: NodeJS.Timeout | undefined;

  constructor(vfs: Vfs, store: PinStore, settings: Settings) {
    const { status, runner } = vfs.cache;
    const allCopies = (): Copy[] => [...this.#pins].map(({ copy }) => copy);
    this.room = new CacheRoom(vfs.cache, () => store.copies(), allCopies);
    const mountDir = Buffer.from(settings.mountDir).toString('latin1');
    this.#parts = { vfs, store, room: this.room, callbacks: new CallbackRoom(), mountDir };
    this.#isInMemory = settings.cache.kind === 'memory';

    vfs.lastSeen.pins = store.viewFor(status);
    status.isWatched = (vnode) => this.#isWatched(vnode);
    store.onDamage = (copy, entry) => [...this.#pins].find((pin) => pin.copy === copy)?.noteChange(entry);
    vfs.on('meaningChanged', () => this.#pins.forEach(({ route }) => route.doubt()));
    runner.reach.on('back', () => this.#pins.forEach((pin) => pin.retry()));
    this.#pinners = vfs.lasting.single('pinners');
    const pinners = new Map(this.#pinners.get());
    for (const copy of store.copies()) this.#add(copy).viewer.pinner = pinners.get(nameOf(copy));
    this.#claimOwners();
    // If there is no network, all of them are then found silent at once.
    for (const { route } of this.#pins) {
      for (const { cell, location } of route.volumes) {
        void runner.reach.probe([...location.servers, ...vfs.servers.databaseServers(cell)]);
      }
    }
  }

  of(uid: number): Pin[] {
    return [...this.#pins].filter(({ copy }) => copy.definition.uid === uid);
  }

  /** The absolute path that the pin was made by. */
  pathOf({ copy }: Pin): string {
    return this.#parts.mountDir + copy.definition.path;
  }

  at(uid: number, path: string): Pin | undefined {
    const inner = this.#innerPath(path);
    return this.of(uid).find(({ copy }) => copy.definition.path === inner);
  }

  /** Returns when all of the tree is in the cache. A path that is pinned already is checked, and mended. */
  async pin({ uid, principal }: Caller, path: string): Promise<Pin> {
    if (this.#isInMemory)
      throw new AfsError('ENOTSUP', 'a memory cache cannot keep pins. Start afsd without -memcache.');
    let pin = this.at(uid, path);
    if (!pin && this.of(uid).length >= MOST_PINS_PER_USER) {
      throw new AfsError(
        'ENOSPC',
        `a user can have ${MOST_PINS_PER_USER} pins. Pin a directory in the place of its files.`,
      );
    }
    pin ??= this.#add(new Copy({ uid, path: this.#innerPath(path), ids: {}, currentAt: 0, places: [] }));
    pin.viewer.adopt(principal);
    this.#pinners.set(
      [...this.#pins].flatMap(({ copy, viewer }) => (viewer.pinner ? [[nameOf(copy), viewer.pinner]] : [])),
    );
    const making = this.#making.get(pin) ?? this.#make(pin).finally(() => this.#making.delete(pin));
    this.#making.set(pin, making);
    await making;
    return pin;
  }

  unpin(pin: Pin): void {
    pin.stop();
    this.#parts.store.remove(pin.copy);
    this.#pins.delete(pin);
    if (this.#pins.size === 0) this.#listen('off');
    this.#claimOwners();
    this.retry();
  }

  /** There may be more room now. */
  retry(): void {
    for (const pin of this.#pins) pin.retry();
  }

  /** Returns when what was due has been seen to. */
  async catchUp(): Promise<void> {
    await Promise.all([...this.#pins].map((pin) => pin.refresh()));
  }

  stop(): void {
    this.#listen('off');
    for (const pin of this.#pins) {
      pin.noteCurrency();
      pin.stop();
      pin.save();
    }
  }

  async #make(pin: Pin): Promise<void> {
    const { vfs } = this.#parts;
    const requireSound = (): void => {
      const problem = this.#pins.has(pin) ? pin.problem : new AfsError('ECANCELED', 'it has been unpinned');
      // A file may be removed as it is looked at.
      if (problem && problem.code !== 'ESTALE') throw problem;
    };
    pin.retry();
    if (!pin.isAccepted) {
      try {
        await pin.check();
        requireSound();
        this.#accept(pin.copy);
      } catch (error) {
        this.unpin(pin);
        throw error;
      }
    }
    this.#claimOwners();
    await pin.refresh();
    await vfs.cache.checkpoint();
    await pin.loader.verify();
    for (let round = 0; round < MOST_ROUNDS && !pin.isCurrent; round++) await pin.refresh();
    await vfs.cache.checkpoint();
    pin.noteCurrency();
    if (!pin.save()) throw notSaved();
    requireSound();
  }

  #accept(copy: Copy): void {
    const lack = this.room.lackFor(copy.usage);
    if (lack) throw lack;
    try {
      this.#parts.store.add(copy);
    } catch (error) {
      this.#parts.vfs.cache.log.warn(`A pin cannot be saved: ${messageOf(error)}`);
      throw notSaved();
    }
  }

  #add(copy: Copy): Pin {
    const pin = new Pin(this.#parts, copy);
    if (this.#pins.size === 0) this.#listen('on');
    this.#pins.add(pin);
    return pin;
  }

  #innerPath(path: string): string {
    const names = below(this.#parts.mountDir, path).filter((name) => name !== '.');
    return `/${names.join('/')}`;
  }

  /** Without pins, the caches have no listener to call. */
  #listen(how: 'on' | 'off'): void {
    const { status } = this.#parts.vfs.cache;
    status[how]('changed', this.#onChanged);
    status[how]('heard', this.#onHeard);
    status[how]('invalidated', this.#onInvalidated);
    clearInterval(this.#timer);
    if (how === 'on') this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #tick(): void {
    const hasMoreRoom = this.room.hasGrown();
    for (const pin of this.#pins) {
      if (hasMoreRoom) pin.takeUpRoom();
      if (pin.isAccepted) pin.tick();
    }
    this.#claimOwners();
  }

  #claimOwners(): void {
    const { vfs, store } = this.#parts;
    vfs.owners.claimForPins(
      [...store.copies()].flatMap(({ definition: { uid, ids, places } }) =>
        Object.entries(ids)
          .filter(([cell]) => places.some((place) => place.cell === cell))
          .map(([cell, statedId]) => ({ uid, cell, statedId })),
      ),
    );
  }

  #isWatched(vnode: Vnode): boolean {
    for (const pin of this.#pins) {
      if (pin.entryAt(vnode.home, vnode)?.isWatched || pin.copy.route.has(vnode.key)) return true;
    }
    return false;
  }

  readonly #onChanged = (volume: Volume, id: VnodeId): void => {
    for (const pin of this.#pins) {
      const entry = pin.entryAt(volume, id);
      if (entry) pin.noteChange(entry);
    }
  };

  readonly #onHeard = (vnode: Vnode, status: FetchStatus, identity: Identity): void => {
    for (const pin of this.#pins) pin.noteStatus(vnode, status, identity);
  };

  /** A pin finds out for itself when callbacks run out, or are lost wholesale. */
  readonly #onInvalidated = (vnode: Vnode, reason: Reason): void => {
    if (!isMereDoubt(reason) && reason !== 'volume changed') this.#onChanged(vnode.home, vnode);
  };
}
