import { isBrokenOff } from '../../cell/servers/server.js';
import { rxkadReason } from '../../protocol/errors.js';
import type { Rpc } from '../../protocol/rpc.js';
import { storeData } from '../../protocol/rxafs.js';
import type { FetchStatus, Fid, StoreStatus } from '../../protocol/status.js';
import { RxError } from '../../rx/index.js';
import type { Extent } from '../failures/gap.js';
import type { Run } from './dirty-data.js';

/** What a store may have done to its file, if it fails. */
export interface SentStore extends Extent {
  /** In seconds since 1970. */
  readonly mtime: number;
  /** The runner sends a store again when it gets no answer. Each such try may have raised the data version by one. */
  unansweredTries: number;
}

/** A store, and a record of it that is kept up to date as it is tried. */
export function trackedStore(fid: Fid, change: StoreStatus & { mtime: number }, { offset, length, data }: Run) {
  const store = storeData(fid, change, offset, data);
  const sent: SentStore = { offset, length, mtime: change.mtime, unansweredTries: 0 };
  const rpc: Rpc<FetchStatus> = {
    ...store,
    invoke: (send) =>
      store.invoke(send).catch((error: unknown) => {
        // A server checks the token at each packet, so one that runs out can cut a store off too.
        if (isBrokenOff(error) || (error instanceof RxError && rxkadReason(error.code))) sent.unansweredTries++;
        throw error;
      }),
  };
  return { rpc, sent };
}
