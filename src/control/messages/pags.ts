export interface PagOperations {
  /** Makes the calling process the keeper of a new PAG, which holds no tokens. */
  createPag(): void;
  /** Empty if the caller is in no PAG. */
  describePag(): { keeperPid?: number };
}
