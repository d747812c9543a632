import type { CacheParts } from '../parts.js';
import type { LastingHolds } from './lasting-holds.js';
import type { Losses } from './losses.js';
import type { RaggedEnds } from './ragged-ends.js';
import type { RescueStore } from './rescue-store.js';
import type { Troubles } from './troubles.js';

/** All that is kept of failed stores, and the cache that they belong to. */
export interface Records {
  readonly parts: CacheParts;
  readonly rescues: RescueStore;
  readonly holds: LastingHolds;
  readonly losses: Losses;
  readonly ragged: RaggedEnds;
  readonly troubles: Troubles;
}
