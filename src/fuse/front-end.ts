/** A mount, as the daemon sees it. */
export interface FrontEnd {
  /** Resolves if somebody else unmounts it. */
  readonly ended: Promise<void>;
  unmount(): Promise<void>;
}
