/** Keeps one pin up to date: notices what may have changed, and sets the route, the checker and the loader to work. */
import type { Vnode } from '../cache/vnode.js';
import type { Moment } from '../cell/moment.js';
import type { Identity } from '../cell/tokens.js';
import type { Volume } from '../cell/volume.js';
import type { AfsError } from '../protocol/errors.js';
import { TO_READ } from '../protocol/rights.js';
import { isDirectoryId, type FetchStatus, type VnodeId } from '../protocol/status.js';
import { deniedByAcl, mayList } from '../vfs/access.js';
import type { Vfs } from '../vfs/vfs.js';
import { Agenda } from './agenda.js';
import { Checker, UNWATCHED_MS } from './checker.js';
import type { Copy, Entry } from './copy.js';
import { Job } from './job.js';
import { Loader } from './loader.js';
import type { PinStore } from './pin-store.js';
import type { CacheRoom, CallbackRoom } from './room.js';
import { Route } from './route.js';
import { decodeSeen, encodeSeen, rightsIn, typeIn } from './seen.js';
import { NO_TOKEN, Viewer } from './viewer.js';

/** Lets the changes of one save, or of one `rm -r`, be checked together. */
const GATHER_MS = 100;
/** A server that keeps losing its callbacks is asked about a pin's files again no faster than this. */
const MS_PER_SWEPT_ENTRY = 1;
const SAVED_TIME_MS = 60_000;

export interface PinParts {
  readonly vfs: Vfs;
  readonly store: PinStore;
  readonly room: CacheRoom;
  readonly callbacks: CallbackRoom;
  /** As bytes. */
  readonly mountDir: string;
}

export class Pin {
  readonly viewer: Viewer;
  readonly route: Route;
  readonly agenda: Agenda;
  readonly loader: Loader;
  readonly #parts: PinParts;
  readonly #checker: Checker;
  readonly #jobs = { route: new Job(), tree: new Job(), contents: new Job() };
  #checking: Promise<void> | undefined;
  #loading = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #identities = new WeakMap<Volume, Identity>();
  /** The last loss of callbacks that has been seen to, and when the next may be. */
  #loss: Moment = 0;
  #nextSweepAt = 0;
  #savedTime: number;
  #isSaveDue = false;
  #isStopped = false;

  constructor(
    parts: PinParts,
    readonly copy: Copy,
  ) {
    const { vfs, room, callbacks, mountDir } = (this.#parts = parts);
    copy.attach(vfs.cache.chunks);
    const viewer = (this.viewer = new Viewer(vfs, copy.definition));
    const agenda = (this.agenda = new Agenda(copy));
    const loader = (this.loader = new Loader(vfs.cache, copy, viewer, agenda));
    const isAccepted = (): boolean => this.isAccepted;
    this.route = new Route(vfs, copy, viewer, mountDir);
    this.#checker = new Checker({ vfs, copy, viewer, agenda, loader, room, callbacks, isAccepted });
    this.#savedTime = copy.definition.currentAt;
    agenda.addAll();
  }

  /** Whether it has been given its room. Until then it is only measured. */
  get isAccepted(): boolean {
    return this.#parts.store.has(this.copy);
  }

  /** What keeps it from being current, other than work that is under way. */
  get problem(): AfsError | undefined {
    const { route, tree, contents } = this.#jobs;
    const out = this.route.volumes.find((volume) => this.#reach.outSince(volume));
    if (out) return this.#reach.refusal(out);
    return route.failure ?? this.route.deadEnd ?? tree.failure ?? this.agenda.firstTrouble() ?? contents.failure;
  }

  get isCurrent(): boolean {
    const { home, isCurrent } = this.route;
    if (!home || !isCurrent || this.#checking || !this.agenda.isEmpty || !this.loader.isIdle) return false;
    return this.#parts.vfs.cache.status.lastLossIn(home) <= this.#loss && !this.problem;
  }

  /** Must be called every second or so. */
  tick(): void {
    for (const volume of this.route.volumes) {
      // Each is asked about, so that each is looked for.
      this.#reach.isOut(volume);
      // A server that could not deliver a break tells of it at our next call, which this brings within a minute.
      for (const server of volume.location.servers) server.isReliedOn = true;
    }
    this.noteCurrency();
    const { hasUnsaved, definition } = this.copy;
    const hasMoved = this.route.updatePlaces();
    const isTimeOld = definition.currentAt - this.#savedTime > SAVED_TIME_MS;
    if (hasMoved || isTimeOld || hasUnsaved) this.save();
    void this.refresh();
  }

  /** Does what is due, and returns when that is done or has failed. `problem` then says why. */
  async refresh(): Promise<void> {
    await this.check();
    await this.#load();
  }

  /** The first half of `refresh`, which fetches no contents unless the pin has its room. */
  check(): Promise<void> {
    this.#noteNews();
    return (this.#checking ??= this.#checkAll().finally(() => (this.#checking = undefined)));
  }

  /** Has all that failed tried again at once. */
  retry(): void {
    for (const job of Object.values(this.#jobs)) job.pausedUntil = 0;
    for (const entry of this.agenda.troubles.keys()) this.agenda.addSoon(entry);
    this.#nextSweepAt = 0;
  }

  /** Has the files checked again that were left out, and would fit now. */
  takeUpRoom(): void {
    for (const [entry, { code }] of this.agenda.troubles) {
      if (code !== 'ENOSPC' || entry.kept > 0 || typeIn(entry.seen) !== 'file') continue;
      if (!this.#parts.room.lackToKeep(entry, decodeSeen(entry.seen).status.length)) this.agenda.addSoon(entry);
    }
  }

  noteCurrency(): void {
    if (!this.isCurrent) return;
    const { definition, usage } = this.copy;
    const heardAt = this.route.volumes.map(({ location: { servers } }) =>
      Math.max(...servers.map(({ health }) => health.lastAnswerAt)),
    );
    const polledAt = usage.unwatched > 0 ? this.agenda.nextDueAt * 1000 - UNWATCHED_MS : Infinity;
    definition.currentAt = Math.max(definition.currentAt, Math.min(...heardAt, polledAt));
  }

  save(): boolean {
    this.#savedTime = this.copy.definition.currentAt;
    return this.#parts.store.save(this.copy);
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.loader.clear();
  }

  entryAt(volume: Volume, id: VnodeId): Entry | undefined {
    const entry = this.copy.get(id);
    return entry && volume === this.route.home ? entry : undefined;
  }

  noteChange(entry: Entry): void {
    this.agenda.addSoon(entry);
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      if (this.isAccepted) void this.refresh();
    }, GATHER_MS).unref();
  }

  /** A right that a server has taken away ends the copy at once, whoever asked: the network may go in the next moment. */
  noteStatus(vnode: Vnode, status: FetchStatus, identity: Identity): void {
    const { copy, viewer } = this;
    const entry = this.entryAt(vnode.home, vnode);
    const known = entry ?? copy.route.get(vnode.key);
    if (!known?.seen) return;
    const had = rightsIn(known.seen);
    if (entry && encodeSeen(status, vnode.home.created, had) !== entry.seen) this.noteChange(entry);
    const left = had & status.callerAccess & TO_READ;
    if (left === had || !isDirectoryId(vnode) || !viewer.speaksForOwner(identity, vnode.home)) return;
    const old = decodeSeen(known.seen);
    const seen = encodeSeen(old.status, old.volumeCreated, left);
    if (entry) {
      this.#checker.takeAway(entry, seen);
      this.noteChange(entry);
    } else {
      copy.note(known, seen, mayList(left) ? known.text : undefined);
      copy.unsaved = 'all';
      if (!mayList(left) || (copy.root && !isDirectoryId(copy.root))) copy.replant(undefined);
      this.route.deadEnd ??= copy.root ? undefined : deniedByAcl();
      this.route.doubt();
    }
    this.#saveAfterReply();
  }

  /** One reply can take rights from 50 directories, and each save then writes the whole pin. */
  #saveAfterReply(): void {
    if (this.#isSaveDue) return;
    this.#isSaveDue = true;
    queueMicrotask(() => {
      this.#isSaveDue = false;
      this.save();
    });
  }

  get #reach() {
    return this.#parts.vfs.cache.runner.reach;
  }

  #noteNews(): void {
    const { agenda, route } = this;
    if (this.#noteIdentities()) {
      const wasRefused = [...agenda.troubles.values()].includes(NO_TOKEN);
      agenda.addAll((entry) => wasRefused || isDirectoryId(entry) || !entry.folder);
      this.loader.clear();
      route.doubt();
      this.retry();
    }
    if (route.home) this.#noteLoss(route.home);
    agenda.collect();
  }

  /** Returns whether one is another than it was. */
  #noteIdentities(): boolean {
    let hasChanged = false;
    for (const volume of this.route.volumes) {
      const { identity } = this.viewer.of(volume);
      hasChanged ||= identity !== (this.#identities.get(volume) ?? identity);
      this.#identities.set(volume, identity);
    }
    return hasChanged;
  }

  #noteLoss(home: Volume): void {
    const loss = this.#parts.vfs.cache.status.lastLossIn(home);
    if (loss <= this.#loss || Date.now() < this.#nextSweepAt || this.#reach.outSince(home)) return;
    let swept = 0;
    this.agenda.addAll((entry) => {
      const hasCallback = home.type === 'rw' || isDirectoryId(entry) || !entry.folder;
      const isLost = entry.checked < (hasCallback ? loss : home.broken);
      if (isLost && entry.checked > 0) swept++;
      return isLost;
    });
    this.#loss = loss;
    this.#nextSweepAt = Date.now() + swept * MS_PER_SWEPT_ENTRY;
  }

  async #checkAll(): Promise<void> {
    const { route, copy, agenda } = this;
    if (this.#isStopped) return;
    if (!route.isCurrent && !route.volumes.some((volume) => this.#reach.outSince(volume))) {
      const { root } = copy;
      await this.#jobs.route.try(() => route.follow());
      if (copy.root !== root) agenda.addAll();
      this.#noteNews();
    }
    const { home } = route;
    if (!home || this.#reach.outSince(home)) return;
    await this.#jobs.tree.try(async () => {
      while (!this.#isStopped && (await this.#checker.checkSome(home))) if (this.#loading === 0) void this.#load();
    });
  }

  async #load(): Promise<void> {
    const { home } = this.route;
    if (!home || this.#isStopped || this.#reach.outSince(home) || !this.isAccepted) return;
    this.#loading++;
    await this.#jobs.contents.try(() => this.loader.run(home)).finally(() => this.#loading--);
  }
}
