/**
 * What is wrong at one address of one server. Each trouble has a scope, and must not spread beyond it: a silent address
 * serves nobody, but a site that lacks one volume still has the others, and one that refuses one token takes the rest.
 *
 * A call goes first to the sites that are in no trouble for its volume and identity. The others come last, and are
 * treated as sound again after a while. When no site will take a call, it waits for as long as the most hopeful trouble
 * allows, counted from when that trouble began. So callers fail quickly once it is over, and each still tries.
 */
import type { AfsError } from '../../protocol/errors.js';
import type { Identity } from '../tokens.js';

const SECOND = 1000;
/** OpenAFS's client tries a busy volume 100 times, 15 s apart (`afs_Analyze`). */
const BUSY_WAIT_MS = 1500 * SECOND;
/** How long a live server may take over a call, if there is no other site (`AFS_IDLEDEADTIME`) and if there is. */
export const LONE_SITE_IDLE_MS = 1200 * SECOND;
export const IDLE_MS = 120 * SECOND;

interface Policy {
  readonly scope: 'address' | 'volume' | 'identity';
  /** How long other sites are preferred. A silent address is passed over until a probe finds it back. */
  readonly avoidMs: number;
  /** How long a call waits for the trouble to end. `timeout` means the option of that name. */
  readonly waitMs: number | 'timeout';
}

const POLICIES = {
  /** No packet comes from it. */
  silent: { scope: 'address', avoidMs: Infinity, waitMs: 'timeout' },
  /** It is alive, but has lost a call: it has restarted, or a NAT has given us another port. */
  lost: { scope: 'volume', avoidMs: 5 * SECOND, waitMs: 'timeout' },
  /** It says that the volume will be back, as during a move, a release or its own start. */
  busy: { scope: 'volume', avoidMs: 15 * SECOND, waitMs: BUSY_WAIT_MS },
  /** It does not have the volume online. A lock in the location database is no promise: it may be stale. */
  absent: { scope: 'volume', avoidMs: 60 * SECOND, waitMs: 'timeout' },
  /** It is alive and has the call, but is not getting on with it. The call itself does the waiting. */
  slow: { scope: 'volume', avoidMs: 60 * SECOND, waitMs: 0 },
  /** It has answered with an I/O error, with nonsense, or with a code that means nothing to us. */
  faulty: { scope: 'volume', avoidMs: 60 * SECOND, waitMs: 0 },
  /** It will not take the token. Where no site will, its holder goes on anonymously. */
  refused: { scope: 'identity', avoidMs: 60 * SECOND, waitMs: 'timeout' },
  /** The token never reaches it. */
  stalled: { scope: 'identity', avoidMs: 60 * SECOND, waitMs: 'timeout' },
} as const satisfies Record<string, Policy>;

export type TroubleKind = keyof typeof POLICIES;

export interface Trouble {
  readonly kind: TroubleKind;
  /** What a caller is told if the wait runs out. */
  readonly error: AfsError;
}

export interface Mark extends Trouble {
  /** When it was first seen and when last, in milliseconds since 1970. */
  readonly since: number;
  readonly seenAt: number;
  isLogged: boolean;
}

/** What a call is about. A location database stands where a volume would. */
export interface Matter {
  readonly volume: object;
  readonly identity: Identity;
}

export function waitOf(kind: TroubleKind, timeoutMs: number): number {
  const { waitMs } = POLICIES[kind];
  return waitMs === 'timeout' ? timeoutMs : waitMs;
}

const isCurrent = (mark: Mark | undefined): mark is Mark =>
  mark !== undefined && Date.now() - mark.seenAt < POLICIES[mark.kind].avoidMs;

export class Health {
  /** Milliseconds since 1970, or 0 for never. `downSince` is 0 while the address answers. */
  downSince = 0;
  lastAnswerAt = 0;
  lastSilenceAt = 0;
  #unansweredSince = 0;
  #byVolume = new WeakMap<object, Mark>();
  #byIdentity = new WeakMap<Identity, Mark>();

  /** Returns whether the address was down until now. */
  noteAnswer(): boolean {
    const wasDown = this.downSince !== 0;
    this.lastAnswerAt = Date.now();
    this.downSince = 0;
    return wasDown;
  }

  /** For how long the address is known to have left calls unanswered, in milliseconds. */
  get silentMs(): number {
    return this.downSince === 0 ? 0 : this.lastSilenceAt - this.#unansweredSince;
  }

  /** A call that was sent at that time has died. Returns whether the address was up until now. */
  noteSilence(sentAt = Date.now()): boolean {
    const wasUp = this.downSince === 0;
    this.lastSilenceAt = Date.now();
    if (wasUp) this.downSince = this.lastSilenceAt;
    if (wasUp) this.#unansweredSince = Math.max(sentAt, this.lastAnswerAt);
    return wasUp;
  }

  /** Records a trouble within its scope. One that goes on keeps its beginning. */
  note({ kind, error }: Trouble, { volume, identity }: Matter): Mark {
    const seenAt = Date.now();
    const { scope } = POLICIES[kind];
    if (scope === 'address') return { kind, error, since: this.downSince || seenAt, seenAt, isLogged: true };
    const old = scope === 'volume' ? this.#byVolume.get(volume) : this.#byIdentity.get(identity);
    const isSame = old?.kind === kind;
    const since = isSame && isCurrent(old) ? old.since : seenAt;
    const mark = { kind, error, since, seenAt, isLogged: isSame && old.isLogged };
    if (scope === 'volume') this.#byVolume.set(volume, mark);
    else this.#byIdentity.set(identity, mark);
    return mark;
  }

  /** The site has dealt with a call, if only by saying that there is no such file. */
  noteServed({ volume, identity }: Matter): void {
    this.#byVolume.delete(volume);
    this.#byIdentity.delete(identity);
  }

  /** Gives the site another chance with a volume, after a release or at a user's word. */
  pardonVolume(volume: object): void {
    this.#byVolume.delete(volume);
  }

  pardonAll(): void {
    this.#byVolume = new WeakMap();
    this.#byIdentity = new WeakMap();
  }

  serves(volume: object): boolean {
    return this.downSince === 0 && !isCurrent(this.#byVolume.get(volume));
  }

  /** As `serves`, but also true of a site that has the volume and is only held up. */
  maySoonServe(volume: object): boolean {
    const mark = this.#byVolume.get(volume);
    return this.downSince === 0 && !(isCurrent(mark) && (mark.kind === 'absent' || mark.kind === 'faulty'));
  }

  /** The trouble that the site is taken to have with an identity now. */
  troubleWith(identity: Identity): Mark | undefined {
    const mark = this.#byIdentity.get(identity);
    return isCurrent(mark) ? mark : undefined;
  }

  /** The trouble that it had when it was last tried, however long ago. */
  lastTroubleWith(identity: Identity): Mark | undefined {
    return this.#byIdentity.get(identity);
  }
}
