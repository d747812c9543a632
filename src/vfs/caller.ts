import type { Principal } from '../cell/tokens.js';

/** Who asks. Every operation carries one, and an open file keeps its opener's. */
export interface Caller {
  readonly uid: number;
  readonly gid: number;
  readonly principal: Principal;
}
