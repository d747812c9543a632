/** What a store's failure says: the error for its writer, and whether the reason may pass by itself. */
import type { Identity } from '../../cell/tokens.js';
import { AfsError, hasCode, messageOf } from '../../protocol/errors.js';
import type { Scatter } from '../writing/piece-store.js';
import type { SentStore } from '../writing/tracked-store.js';

/** A store that failed. */
export interface Refusal {
  cause: unknown;
  /** Who the writer was when the store began. */
  identity: Identity;
  /** What it may have done all the same, if it was one call, and if it went in pieces. */
  sent?: SentStore;
  scatter?: Scatter;
}

export function errorOf({ cause }: Refusal): AfsError {
  return new AfsError(cause instanceof AfsError ? cause.code : 'EIO', messageOf(cause));
}

/** EACCES is passing unless it was said to a token that is still in use. `current` is who the writer is now. */
export function isPassing({ cause, identity }: Refusal, current: Identity): boolean {
  if (hasCode(cause, 'EACCES')) return !identity.credential || identity !== current;
  return isUnavailable(cause);
}

/** No server, or no volume. */
export function isUnavailable(cause: unknown): boolean {
  return hasCode(cause, 'ETIMEDOUT', 'ENETDOWN', 'EBUSY', 'ENODEV');
}
