/**
 * What every operation of vos works through.
 *
 * A signal stops an operation between calls, by throwing `Interrupted`. It never cancels a call that changes something:
 * the server would go on with it, and we would not learn what there is to undo.
 */
import { setMaxListeners } from 'node:events';
import { VOLSER_SERVICE } from '../../protocol/admin/volser.js';
import { messageOf } from '../../protocol/errors.js';
import type { Rpc } from '../../protocol/rpc.js';
import { VL_SERVICE } from '../../protocol/vl.js';
import { ForgottenCallError, RxCode } from '../../rx/index.js';
import { codeOf } from '../errors.js';
import type { AdminSession } from '../session.js';
import { Database, type ChangeOptions } from '../ubik.js';
import { failureCode, reasonOf } from './errors.js';

const DEAD_MS = 20_000;
/** For a server that has already been silent once, so that cleaning up does not wait for it call after call. */
const STILL_DEAD_MS = 1000;

/** Where an operation's words go. Texts bring their own line ends. */
export interface Reporter {
  verbose: boolean;
  say(text: string): void;
  warn(text: string): void;
  hostName(address: string): Promise<string>;
  /** Present only if somebody is watching. Sizes are in bytes. */
  showTransfer?(total?: number): { done: number; clear(): void };
}

export class Vos {
  /** The commands that would clear what stands in the way, or what we could not undo. */
  readonly remedies = new Set<string>();
  readonly #database: Database;
  readonly #signal: AbortSignal;
  readonly #silent = new Set<string>();
  #shields = 0;

  /** @param signal aborted with an `Interrupted`. */
  constructor(
    readonly session: AdminSession,
    readonly reporter: Reporter,
    signal: AbortSignal,
  ) {
    this.#database = new Database(session, VL_SERVICE);
    this.#signal = signal;
    // A release asks all of its sites at once.
    setMaxListeners(0, signal);
  }

  /** Undefined inside `uninterrupted`. */
  get signal(): AbortSignal | undefined {
    return this.#shields > 0 ? undefined : this.#signal;
  }

  /** Reads the VLDB. */
  read<T>(rpc: Rpc<T>): Promise<T> {
    return this.cancellable((signal) => this.#database.read(rpc, { signal }));
  }

  /** Changes the VLDB. */
  change<T>(rpc: Rpc<T>, findOutcome?: ChangeOptions<T>['findOutcome']): Promise<T> {
    return this.atomically(() => this.#database.change(rpc, { findOutcome }));
  }

  /** Makes a call to a volume server that changes nothing. */
  ask<T>(address: string, rpc: Rpc<T>): Promise<T> {
    return this.cancellable((signal) => this.#callVolser(address, rpc, signal));
  }

  /** Makes any other call to a volume server. */
  async call<T>(address: string, rpc: Rpc<T>): Promise<T> {
    this.signal?.throwIfAborted();
    return this.#callVolser(address, rpc, undefined);
  }

  /** Runs work that a signal may cut short, which then fails with `Interrupted`. */
  async cancellable<T>(work: (signal: AbortSignal | undefined) => Promise<T>): Promise<T> {
    const { signal } = this;
    try {
      signal?.throwIfAborted();
      return await work(signal);
    } catch (error) {
      signal?.throwIfAborted();
      throw error;
    }
  }

  /** Runs steps that must not be parted. A signal takes effect before them or after them. */
  async atomically<T>(work: () => Promise<T>): Promise<T> {
    this.signal?.throwIfAborted();
    return this.uninterrupted(work);
  }

  /** Runs steps that are owed, even if a signal has come. */
  async uninterrupted<T>(work: () => Promise<T>): Promise<T> {
    this.#shields++;
    try {
      return await work();
    } finally {
      this.#shields--;
    }
  }

  /** Cleans up. A failure is only reported, so that it hides neither the first error nor the rest of the cleaning. */
  async undo(what: string, remedy: string | undefined, work: () => Promise<unknown>): Promise<void> {
    try {
      await this.uninterrupted(work);
    } catch (error) {
      const code = failureCode(error);
      this.reporter.warn(`vos: could not ${what}: ${code === undefined ? messageOf(error) : reasonOf(code)}\n`);
      if (remedy) this.suggest(remedy);
    }
  }

  /** @param words a command line, after `vos`. */
  suggest(words: string): void {
    this.remedies.add(`vos ${words} -cell ${this.session.cell.name}`);
  }

  /** Says something under -verbose. */
  note(text: string): void {
    if (this.reporter.verbose) this.reporter.say(text);
  }

  /** Under -verbose, says what is being done, and then that it is done. */
  async step<T>(text: string, work: () => Promise<T>): Promise<T> {
    this.note(`${text} ...`);
    try {
      const result = await work();
      this.note(' done\n');
      return result;
    } catch (error) {
      this.note('\n');
      throw error;
    }
  }

  async #callVolser<T>(address: string, rpc: Rpc<T>, signal: AbortSignal | undefined): Promise<T> {
    const deadMs = this.#silent.delete(address) ? STILL_DEAD_MS : DEAD_MS;
    try {
      return await this.session.call(address, VOLSER_SERVICE, rpc, { deadMs, signal });
    } catch (error) {
      if (codeOf(error) === RxCode.CallDead && !(error instanceof ForgottenCallError)) this.#silent.add(address);
      throw error;
    }
  }
}
