/** The files whose ends have yet to be mended. They are forgotten when the mount ends. See `failed-stores.ts`. */
import { randomUUID } from 'node:crypto';
import type { Identity, Principal } from '../../cell/tokens.js';
import type { LastingState, Values } from '../../lasting/state.js';
import { hasCode, messageOf } from '../../protocol/errors.js';
import type { LastingFiles } from '../lasting-files.js';
import type { CacheParts } from '../parts.js';
import type { Vnode } from '../vnode.js';
import type { Scatter } from '../writing/piece-store.js';
import type { User } from '../writing/unstored-writes.js';
import { RaggedEnd, type RaggedEndDescription } from './ragged-end.js';
import { isUnavailable } from './refusal.js';

/** Each keeps up to a MiB. Past this many, the oldest is left as it is. */
const MOST_FILES = 16;

interface Job {
  /** Of its lasting record. */
  readonly key: string;
  readonly end: RaggedEnd;
  readonly user: User;
  readonly needsToken: boolean;
  /** In milliseconds since 1970. Infinity while a try that nobody waits for is running. */
  triedAt: number;
}

type Kept = Pick<Job, 'user' | 'needsToken'> & { file: number; end: RaggedEndDescription };

/** Told, under the vnode's lock, that only our own pieces have changed the file since version `before`. */
type OnOwnChange = (vnode: Vnode, before: number) => Promise<void>;

export class RaggedEnds {
  readonly #parts: CacheParts;
  readonly #onOwnChange: OnOwnChange;
  readonly #jobs = new Set<Job>();
  readonly #files: LastingFiles;
  readonly #lasting: Values<Kept>;

  constructor(parts: CacheParts, files: LastingFiles, lasting: LastingState, onOwnChange: OnOwnChange) {
    this.#parts = parts;
    this.#files = files;
    this.#lasting = lasting.values('raggedEnd');
    this.#onOwnChange = onOwnChange;
  }

  takeOver(): void {
    for (const [key, { file, end, ...rest }] of this.#lasting.entries()) {
      this.#jobs.add({
        ...rest,
        key,
        end: RaggedEnd.revive(this.#parts, this.#files.inherited(file)!, end),
        triedAt: 0,
      });
    }
  }

  /** `identity` is who the user was when the pieces were sent. */
  add(vnode: Vnode, { uid, principal }: User, identity: Identity, scatter: Scatter): void {
    const end = new RaggedEnd(this.#parts, vnode, scatter);
    const [key, user, needsToken] = [randomUUID(), { uid, principal }, identity.credential !== undefined];
    this.#jobs.add({ key, end, user, needsToken, triedAt: 0 });
    this.#lasting.set(key, { file: this.#files.idOf(vnode), end: end.describe(), user, needsToken });
    this.#parts.log.warn(`${vnode.key} may have holes after byte ${end.offset}, until afsd can fill them.`);
    const [oldest] = this.#jobs;
    if (this.#jobs.size > MOST_FILES) this.#abandon(oldest!, 'too many files are waiting for that');
  }

  /** Straight after `add`, under the same hold of the vnode's lock. It never rejects. */
  async mendAtOnce(vnode: Vnode, user: User): Promise<void> {
    const job = this.#jobsOf(vnode, user).at(-1);
    if (job) await this.#try(job, user, false).catch(() => undefined);
  }

  /** Under the vnode's lock. Rejects only for a reason that may pass. */
  async mend(vnode: Vnode, user: User): Promise<void> {
    for (const job of this.#jobsOf(vnode, user)) await this.#try(job, user, true);
  }

  /**
   * As `mend`, for every user's, each with its own writer's token. One that has none is passed over, unless `changer`
   * is its writer in another login.
   */
  async mendAll(vnode: Vnode, changer?: User): Promise<void> {
    for (const job of [...this.#jobs].filter(({ end }) => end.vnode === vnode)) {
      const users = changer?.uid === job.user.uid ? [job.user, changer] : [job.user];
      const user = users.find((one) => !this.#lacksToken(job, one));
      if (user) await this.#try(job, user, true);
    }
  }

  /** Starts on those that have a chance, and that no held writes will see to. Gives up those that never will have. */
  mendDue(pauseMs: number, hasEnded: (principal: Principal) => boolean): void {
    for (const job of this.#jobs) {
      const { vnode } = job.end;
      if (vnode.isBeingChanged || vnode.writes?.held || Date.now() - job.triedAt < pauseMs) continue;
      const lacksToken = this.#lacksToken(job, job.user);
      if (lacksToken && hasEnded(job.user.principal)) this.#abandon(job, "its writer's PAG has ended");
      if (lacksToken || !vnode.home.preferredServer) continue;
      job.triedAt = Infinity;
      void vnode.lock
        .exclusive(() => this.mend(vnode, job.user))
        .catch(() => undefined)
        .then(() => (job.triedAt = Date.now()));
    }
  }

  async #try(job: Job, user: User, isLate: boolean): Promise<void> {
    const { vnode, dataVersion } = job.end;
    try {
      const { isMended, isAllOurs } = await job.end.mend(user.principal, isLate);
      if (isAllOurs) await this.#onOwnChange(vnode, dataVersion);
      if (!isMended) return this.#abandon(job, 'it has been changed since');
      this.#remove(job);
      this.#parts.log.info(`${vnode.key} has no holes left.`);
    } catch (error) {
      const isTokenGone = hasCode(error, 'EACCES') && this.#lacksToken(job, user);
      if (isTokenGone || isUnavailable(error)) throw error;
      this.#abandon(job, messageOf(error));
    }
  }

  #abandon(job: Job, reason: string): void {
    const { vnode, offset } = job.end;
    this.#remove(job);
    this.#parts.log.warn(`Any holes in ${vnode.key} after byte ${offset} stay (${reason}). See "fs rescue".`);
  }

  #remove(job: Job): void {
    this.#jobs.delete(job);
    this.#lasting.delete(job.key);
  }

  #jobsOf(vnode: Vnode, { uid }: User): Job[] {
    return [...this.#jobs].filter(({ end, user }) => end.vnode === vnode && user.uid === uid);
  }

  #lacksToken({ end, needsToken }: Job, { principal }: User): boolean {
    return needsToken && !this.#parts.runner.identityOf(principal, end.vnode.home).credential;
  }
}
