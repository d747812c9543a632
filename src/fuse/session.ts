/**
 * The libfuse3 front end: mounts or takes over a mount, puts the parts together once the kernel has said what it can
 * do, and unmounts.
 */
import { constants } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import type { RawRequest } from '../native/fuse-requests.js';
import { EntryField, loadFuse, Op, REQUEST_FIELDS, RequestField } from '../native/fuse.js';
import { Held, type Keeper } from '../native/keeper.js';
import type { Vfs } from '../vfs/vfs.js';
import { capabilitiesOf, forcedOff } from './capabilities.js';
import { DirectoryReaders } from './directory-readers.js';
import { Dispatcher } from './dispatcher.js';
import type { Pausable } from './front-end.js';
import { Eviction } from './loans/eviction.js';
import { GateReview } from './loans/gate-review.js';
import { NamesInUse } from './loans/in-use.js';
import { Inodes } from './loans/inodes.js';
import { Loans } from './loans/loans.js';
import { Notifier } from './loans/notifier.js';
import { MappedWrites } from './mapped-writes.js';
import { cannotMount, deviceOf, mountOptions, widenReadAhead } from './mount-directory.js';
import { OpenTable } from './open-table.js';
import { Paths } from './paths/paths.js';
import { closeUnsentHandle, objectionTo } from './replays.js';
import { Request } from './request.js';
import type { Context } from './requests/context.js';

class Session implements Pausable {
  readonly ended: Promise<void>;
  readonly #ready: Promise<void>;
  readonly #vfs: Vfs;
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #keeper: Keeper;
  readonly #lacks = forcedOff();
  readonly #fuse = loadFuse();
  readonly #fields = new Float64Array(REQUEST_FIELDS);
  readonly #entry = new Float64Array(EntryField.Count);
  readonly #raw: RawRequest = {
    numbers: this.#fields.subarray(RequestField.FirstArgument),
    received: this.#fuse.openRequests(Held.Requests),
    name: '',
    secondName: '',
  };
  readonly #notifier: Notifier;
  /** From the kernel's greeting on, which comes before any request. */
  #serving: { context: Context; dispatcher: Dispatcher; eviction: Eviction } | undefined;
  #onReady!: () => void;
  #onEnded!: () => void;

  constructor(vfs: Vfs, settings: Settings, log: Logger, keeper: Keeper) {
    this.#keeper = keeper;
    this.#vfs = vfs;
    this.#settings = settings;
    this.#log = log;
    this.#ready = new Promise((resolve) => (this.#onReady = resolve));
    this.ended = new Promise((resolve) => (this.#onEnded = resolve));
    this.#notifier = new Notifier(this.#fuse, log);
    const { mountDir, privateMount, busyPollMicroseconds } = settings;
    const options = [...mountOptions(keeper.pid), ...(privateMount ? [] : ['allow_other', 'suid'])].join(',');
    const inherited = keeper.handed(Held.Device);
    try {
      const device = this.#fuse.mount(
        inherited === undefined ? mountDir : `/dev/fd/${inherited}`,
        options,
        busyPollMicroseconds,
        Held.Lifeline,
        this.#fields,
        this.#entry,
        (name = '', secondName = '') => this.#receive(name, secondName),
      );
      if (inherited === undefined) keeper.keep(Held.Device, device);
    } catch (cause) {
      throw cannotMount(mountDir, cause);
    }
    vfs.settle = () => this.#notifier.settle(() => this.#serving?.dispatcher.isAnyUnanswered ?? false);
  }

  /** Returns once the kernel has greeted us. */
  async begin(): Promise<void> {
    this.#fuse.setReading(true);
    await Promise.race([this.#ready, this.ended]);
    await nextTurn();
    widenReadAhead(this.#settings.mountDir);
  }

  /** Goes on where the last server left off. */
  async takeOver(): Promise<void> {
    this.#fuse.replayGreeting();
    await nextTurn();
    if (!this.#serving) throw new Error('the state of the mount could not be restored');
    this.#fuse.replayUnanswered(this.#keeper.deaths === 0);
    this.#fuse.setReading(true);
  }

  setReading(isReading: boolean): void {
    this.#fuse.setReading(isReading);
  }

  unrepeatable(): Request[] {
    return this.#serving?.dispatcher.unrepeatable() ?? [];
  }

  async unmount(): Promise<void> {
    if (this.#serving) {
      const { context, dispatcher } = this.#serving;
      context.isClosing = true;
      await nextTurn();
      dispatcher.refuseAll();
      // No read is answered from here on, so no mapping can be changed again.
      await context.mapped.collectAll();
      dispatcher.refuseAll();
    }
    await this.#notifier.close();
    await nextTurn();
    this.#fuse.close();
    await this.#keeper.unmount();
  }

  #greet(protocolMinor: number): void {
    const vfs = this.#vfs;
    const kernel = capabilitiesOf(protocolMinor, this.#lacks);
    this.#log.debug('The kernel speaks FUSE 7.%d: %j', protocolMinor, kernel);
    const inodes = new Inodes(vfs);
    const loans = new Loans(this.#fuse, this.#entry, vfs, inodes, this.#notifier, kernel);
    const inUse = new NamesInUse(inodes, deviceOf(this.#settings.mountDir), this.#log);
    const review = new GateReview(vfs, loans, inUse);
    vfs.noteNewPag = (pid, visitor) => review.noteNewIdentity(pid, visitor);
    const mapped = new MappedWrites(vfs, loans);
    const context: Context = {
      vfs,
      kernel,
      inodes,
      loans,
      paths: new Paths(vfs, inodes, loans, inUse, review),
      files: new OpenTable(vfs, inodes, loans, mapped),
      readers: new DirectoryReaders(inodes, loans.listings, vfs.lasting),
      mapped,
      isClosing: false,
    };
    vfs.takeOver(context.files.takeOver(), (vnode) =>
      Promise.all(inodes.watching(vnode).map((inode) => loans.pages.recall(inode))),
    );
    if (vfs.lasting.isInherited) loans.recallInherited();
    const eviction = new Eviction(inodes, loans, inUse, this.#settings.cache.stat);
    this.#serving = { context, dispatcher: new Dispatcher(context, this.#log), eviction };
    this.#onReady();
  }

  #receive(name: string, secondName: string): void {
    const fields = this.#fields;
    const op: Op = fields[RequestField.Operation]!;
    if (op === Op.Init) return this.#greet(fields[RequestField.FirstArgument]!);
    if (op === Op.Ended) return this.#onEnded();
    const { context, dispatcher, eviction } = this.#serving!;
    if (op === Op.Forget) return context.inodes.forget(fields[RequestField.Node]!, fields[RequestField.FirstArgument]!);
    if (op === Op.Interrupt) return dispatcher.interrupt(fields[RequestField.Token]!);
    this.#raw.name = name;
    this.#raw.secondName = secondName;
    const request = new Request(this.#fuse, fields);
    const earlierRuns = fields[RequestField.EarlierRuns]!;
    if (earlierRuns > 0) closeUnsentHandle(context, op, request.serial);
    const objection = earlierRuns > 0 && objectionTo(op, this.#raw, earlierRuns, this.#keeper.deaths);
    if (objection) {
      this.#log.warn(`${Op[op]} for uid ${request.uid} (pid ${request.pid}) fails with EIO: ${objection}.`);
      return void request.status(constants.errno.EIO);
    }
    dispatcher.dispatch(op, request, this.#raw);
    eviction.check();
  }
}

/** Mounts through libfuse3, unless the keeper has a mount already. Returns once requests are being answered. */
export async function mountWithLibfuse(vfs: Vfs, settings: Settings, log: Logger, keeper: Keeper): Promise<Pausable> {
  const session = new Session(vfs, settings, log, keeper);
  await (keeper.handed(Held.Device) === undefined ? session.begin() : session.takeOver());
  return session;
}
