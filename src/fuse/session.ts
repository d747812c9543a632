import { constants } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { EntryField, loadFuse, Op, RECEIVE_BYTES, REQUEST_FIELDS, RequestField } from '../native/fuse.js';
import type { Vfs } from '../vfs/vfs.js';
import { attributeRequests } from './attribute-requests.js';
import type { Context, Handlers } from './context.js';
import { DirectoryMoves } from './directory-moves.js';
import { directoryRequests } from './directory-requests.js';
import { fileRequests } from './file-requests.js';
import { reportFailure, type FrontEnd } from './front-end.js';
import { Inodes } from './inodes.js';
import { interrupt } from './interrupts.js';
import { KernelCache } from './kernel-cache.js';
import { lockRequests } from './lock-requests.js';
import { cannotMount, mountOptions, widenReadAhead } from './mount-directory.js';
import { nameRequests } from './name-requests.js';
import { Notifier } from './notifier.js';
import { OpenRetries } from './open-retries.js';
import { OpenTable } from './open-table.js';
import { PathRepair } from './path-repair.js';
import { Request } from './request.js';
import { dropPagesOnRevocation } from './revocation.js';

const { ENOTCONN } = constants.errno;

/** The libfuse3 front end: takes each request from the kernel to its handler. */
class Session implements FrontEnd {
  readonly ended: Promise<void>;
  readonly ready: Promise<void>;
  readonly #fuse = loadFuse();
  readonly #fields = new Float64Array(REQUEST_FIELDS);
  readonly #numbers = this.#fields.subarray(RequestField.FirstArgument);
  readonly #log: Logger;
  readonly #context: Context;
  readonly #handlers: Handlers;
  readonly #notifier: Notifier;
  readonly #unanswered = new Map<number, Request>();
  #isClosing = false;
  #onReady!: () => void;
  #onEnded!: () => void;

  constructor(vfs: Vfs, { mountDir, privateMount, busyPollMicroseconds }: Settings, log: Logger) {
    this.#log = log;
    this.ready = new Promise((resolve) => (this.#onReady = resolve));
    this.ended = new Promise((resolve) => (this.#onEnded = resolve));
    const received = Buffer.allocUnsafeSlow(RECEIVE_BYTES);
    const entry = new Float64Array(EntryField.Count);
    const options = [...mountOptions(), ...(privateMount ? [] : ['allow_other', 'suid'])].join(',');
    try {
      this.#fuse.mount(
        mountDir,
        options,
        busyPollMicroseconds,
        received,
        this.#fields,
        entry,
        (name = '', secondName = '') => this.#receive(name, secondName),
      );
    } catch (cause) {
      throw cannotMount(mountDir, cause);
    }

    const inodes = new Inodes(vfs.root);
    this.#notifier = new Notifier(this.#fuse, log);
    const context: Context = (this.#context = {
      vfs,
      inodes,
      received,
      kernel: new KernelCache(this.#fuse, entry, vfs, inodes, this.#notifier),
      repair: new PathRepair(mountDir, inodes),
      moves: new DirectoryMoves(inodes),
      files: new OpenTable(),
      retrying: new OpenRetries(),
    });
    dropPagesOnRevocation(vfs, context.files, context.kernel);
    const groups = [nameRequests, attributeRequests, fileRequests, directoryRequests, lockRequests];
    this.#handlers = groups.reduce<Handlers>((all, group) => ({ ...all, ...group(context) }), {});
    vfs.settle = () => this.#notifier.settle();
  }

  async unmount(): Promise<void> {
    this.#isClosing = true;
    await nextTurn();
    for (const request of this.#unanswered.values()) {
      if (request.status(ENOTCONN)) request.onInterrupt();
    }
    await this.#notifier.close();
    await nextTurn();
    this.#fuse.unmount();
  }

  #receive(name: string, secondName: string): void {
    const fields = this.#fields;
    const op: Op = fields[RequestField.Operation]!;
    switch (op) {
      case Op.Init:
        this.#context.kernel.canExpireNames = this.#numbers[0] !== 0;
        return this.#onReady();
      case Op.Ended:
        return this.#onEnded();
      case Op.Forget:
        return this.#context.inodes.forget(fields[RequestField.Node]!, this.#numbers[0]!);
      case Op.Interrupt: {
        const request = this.#unanswered.get(fields[RequestField.Token]!);
        return request && interrupt(request);
      }
      default:
        this.#handle(op, new Request(this.#fuse, fields), name, secondName);
    }
  }

  #handle(op: Op, request: Request, name: string, secondName: string): void {
    if (this.#isClosing) return void request.status(ENOTCONN);
    try {
      const inode = this.#context.inodes.get(request.nodeId);
      this.#context.moves.noteRequest(op, request, inode);
      const work = this.#handlers[op]!({ request, inode, numbers: this.#numbers, name, secondName });
      if (work) void this.#seeThrough(op, request, work);
    } catch (error) {
      this.#refuse(op, request, error);
    }
  }

  async #seeThrough(op: Op, request: Request, work: Promise<void>): Promise<void> {
    if (!request.isAnswered) this.#unanswered.set(request.token, request);
    try {
      await work;
    } catch (error) {
      this.#refuse(op, request, error);
    } finally {
      // A request that was answered early may have given up its token to a newer one.
      if (this.#unanswered.get(request.token) === request) this.#unanswered.delete(request.token);
    }
  }

  #refuse(op: Op, request: Request, error: unknown): void {
    request.status(reportFailure(this.#log, `${Op[op]} for uid ${request.uid}`, error));
  }
}

/** Mounts through libfuse3, and returns once the kernel has greeted us. */
export async function mountWithLibfuse(vfs: Vfs, settings: Settings, log: Logger): Promise<FrontEnd> {
  const session = new Session(vfs, settings, log);
  await Promise.race([session.ready, session.ended]);
  await nextTurn();
  widenReadAhead(settings.mountDir);
  return session;
}
