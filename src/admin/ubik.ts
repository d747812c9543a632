/**
 * Calls one of a cell's databases, whichever of its servers are up.
 *
 * Any server answers a read, but only the sync site takes a change. The servers elect it, and when it dies they need a
 * few minutes to elect another. All are asked for their state at once, so a dead one costs no time.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { UbikCode, ubikState, VOTE_SERVICE_ID, type UbikState } from '../protocol/admin/ubik.js';
import { isUbikError } from '../protocol/errors.js';
import type { Rpc } from '../protocol/rpc.js';
import { RxCode, RxError } from '../rx/index.js';
import { CodedError, codeOf, textOf } from './errors.js';
import type { AdminSession, Service } from './session.js';

const DEAD_MS = 10_000;
/** How much longer than the quickest server the sync site may take to answer, and still be the one that is read. */
const GRACE_MS = 500;
/** Ubik waits 75 s to give up on a sync site, and as long again to give up on it as a candidate. */
const ELECTION_MS = 300_000;
const RETRY_MS = 1000;
const QUIET_WAIT_MS = 5000;
const MAX_REPLY_BYTES = 64 << 20;

export interface DatabaseOptions {
  /** Ends the call, or the wait for an election, with Rx's -6. */
  signal?: AbortSignal;
}

export interface ChangeOptions<T> extends DatabaseOptions {
  /**
   * After a try whose outcome is unknown, reads the database, and gives what the call would have if the change is
   * there. If it gives nothing, the call is sent again. A repeatable call needs none.
   */
  findOutcome?: () => Promise<{ value: T } | undefined>;
}

/** A change was sent, and nobody can say whether it was made. */
export class UnknownOutcomeError extends CodedError {
  constructor(cause: RxError) {
    super(cause.code, `${textOf(cause)} (the change may have been made)`);
  }
}

interface Site extends UbikState {
  readonly address: string;
}

/** Whether another server, or the same one later, may do better. Any other error is the database's answer. */
function isSiteTrouble(error: unknown): error is RxError {
  if (!(error instanceof RxError) || error.code === RxCode.UserAbort) return false;
  // Codes from -450 down say that the two sides disagree about the call itself.
  return isUbikError(error.code) || (error.code < 0 && error.code > -450);
}

export class Database {
  readonly #session: AdminSession;
  readonly #service: Service;
  /** The server that last served us. Reads stay with it, so that they see our changes. */
  #current: string | undefined;

  /** @param service `VL_SERVICE` or `PR_SERVICE`. */
  constructor(session: AdminSession, service: Service) {
    this.#session = session;
    this.#service = service;
  }

  /** Tries each server that is up, and then each again. */
  async read<T>(rpc: Rpc<T>, { signal }: DatabaseOptions = {}): Promise<T> {
    let failure: RxError | undefined;
    for (let round = 0; round === 0 || (round === 1 && failure); round++) {
      for (const untried = new Set(this.#addresses); untried.size > 0;) {
        const address = this.#current ?? (await this.#survey([...untried], signal, GRACE_MS))[0]?.address;
        if (address === undefined) break;
        untried.delete(address);
        try {
          return await this.#call(address, rpc, signal);
        } catch (error) {
          if (!isSiteTrouble(error)) throw error;
          failure = error;
        }
      }
    }
    throw failure ?? new RxError(RxCode.CallDead);
  }

  /** Waits out an election. Throws `UnknownOutcomeError` rather than repeat what may have run. */
  async change<T>(rpc: Rpc<T>, { signal, findOutcome }: ChangeOptions<T> = {}): Promise<T> {
    const pause = this.#pauses(signal);
    let doubt: RxError | undefined;
    for (;;) {
      let site: Site;
      try {
        site = await this.#findSyncSite(pause, signal);
        if (doubt && findOutcome) {
          // The change in hand may be ours.
          if (site.isWriting) {
            await pause(doubt);
            continue;
          }
          const outcome = await findOutcome();
          if (outcome) return outcome.value;
          doubt = undefined;
        }
      } catch (error) {
        throw doubt && !signal?.aborted ? new UnknownOutcomeError(doubt) : error;
      }
      try {
        return await this.#call(site.address, rpc, signal);
      } catch (error) {
        if (!isSiteTrouble(error)) throw error;
        if (await this.#mayHaveRun(error, site)) doubt = error;
        if (doubt && !rpc.repeatable && !findOutcome) throw new UnknownOutcomeError(doubt);
        await pause(doubt ? new UnknownOutcomeError(doubt) : error);
      }
    }
  }

  get #addresses(): string[] {
    return this.#session.cell.servers.map(({ address }) => address);
  }

  async #call<T>(address: string, rpc: Rpc<T>, signal: AbortSignal | undefined): Promise<T> {
    this.#current = address;
    try {
      const options = { deadMs: DEAD_MS, maxReplyBytes: MAX_REPLY_BYTES, signal };
      return await this.#session.call(address, this.#service, rpc, options);
    } catch (error) {
      if (isSiteTrouble(error)) this.#current = undefined;
      throw error;
    }
  }

  /** Ubik says "no quorum" both before a change and after it has committed its own copy (`ubik_EndTrans`). */
  async #mayHaveRun({ code }: RxError, before: Site): Promise<boolean> {
    if (code === UbikCode.UNOTSYNC || code === RxCode.InvalidOperation) return false;
    if (!isUbikError(code)) return true;
    return (await this.#ask(before.address, undefined))?.version !== before.version;
  }

  /** Asks afresh each time, so that no change is sent to a server that has already died. */
  async #findSyncSite(pause: (failure: Error) => Promise<void>, signal: AbortSignal | undefined): Promise<Site> {
    for (;;) {
      const sites = await this.#survey(this.#addresses, signal);
      if (sites[0]?.isSyncSite) {
        this.#current = sites[0].address;
        return sites[0];
      }
      const failure = new RxError(sites.length > 0 ? UbikCode.UNOQUORUM : RxCode.CallDead);
      if (sites.length * 2 < this.#addresses.length) throw failure;
      await pause(failure);
    }
  }

  /** Gives the sync site as soon as it answers, or else all that answered, within `graceMs` of the first if given. */
  async #survey(addresses: string[], signal: AbortSignal | undefined, graceMs?: number): Promise<Site[]> {
    const enough = new AbortController();
    const stop = (): void => enough.abort();
    const sites: Site[] = [];
    let timer: NodeJS.Timeout | undefined;
    signal?.addEventListener('abort', stop);
    if (signal?.aborted) stop();
    await Promise.all(
      addresses.map(async (address) => {
        const site = await this.#ask(address, enough.signal);
        if (site) sites.push(site);
        if (site?.isSyncSite) stop();
        else if (site && graceMs !== undefined) timer ??= setTimeout(stop, graceMs);
      }),
    );
    clearTimeout(timer);
    signal?.removeEventListener('abort', stop);
    if (signal?.aborted) throw new RxError(RxCode.UserAbort);
    return sites.sort((a, b) => Number(b.isSyncSite) - Number(a.isSyncSite));
  }

  #ask(address: string, signal: AbortSignal | undefined): Promise<Site | undefined> {
    const service = { port: this.#service.port, id: VOTE_SERVICE_ID };
    return this.#session.call(address, service, ubikState(), { anonymous: true, deadMs: DEAD_MS, signal }).then(
      (state) => ({ ...state, address }),
      () => undefined,
    );
  }

  /** Makes the wait between the tries of one change. It throws `failure` once an election should be long over. */
  #pauses(signal: AbortSignal | undefined): (failure: Error) => Promise<void> {
    const start = performance.now();
    let isAnnounced = false;
    return async (failure) => {
      const waitedMs = performance.now() - start;
      if (waitedMs > ELECTION_MS) throw failure;
      if (waitedMs > QUIET_WAIT_MS && !isAnnounced && isUbikError(codeOf(failure) ?? 0)) {
        this.#session.notice("waiting for the cell's database servers to elect a sync site");
        isAnnounced = true;
      }
      // The next survey reports the signal.
      await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
    };
  }
}
