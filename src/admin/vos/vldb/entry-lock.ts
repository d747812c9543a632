/** The advisory lock on a VLDB entry, which keeps two administrators from working on one volume. */
import * as vl from '../../../protocol/admin/vl-admin.js';
import { VlCode, type Place, type VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { VolserCode } from '../../../protocol/admin/volser.js';
import { UnknownOutcomeError } from '../../ubik.js';
import type { Vos } from '../context.js';
import { failing, failureCode, type Complaint } from '../errors.js';
import { suggestClearingEntry } from '../leftovers.js';
import { fetchRecord, removeRecord } from './entries.js';

export interface EntryLock {
  /** As it was read under the lock. Change it in place, and then save or commit it. */
  readonly record: VldbRecord;
  save(): Promise<void>;
  /** Saves and unlocks in one step. */
  commit(): Promise<void>;
  /** Deletes the entry. */
  remove(): Promise<void>;
}

export interface LockRequest {
  /** Any of the entry's ids. */
  id: number;
  purpose: keyof typeof vl.Lock;
  /** For when the lock is refused. */
  complaint?: Complaint;
  /** Places outside the entry where an earlier try may have left a transaction. */
  elsewhere?: Place[];
}

async function acquire(vos: Vos, { id, purpose, complaint, elsewhere = [] }: LockRequest): Promise<void> {
  try {
    await vos.change(vl.setLock(id, purpose));
  } catch (error) {
    const code = failureCode(error);
    if (code === VlCode.RERELEASE && purpose === 'release') return;
    if (code === VlCode.ENTRYLOCKED || code === VlCode.RERELEASE || error instanceof UnknownOutcomeError) {
      await suggestClearingEntry(vos, id, elsewhere);
      vos.suggest(`unlock ${id}`);
    }
    failing(complaint ?? `Could not lock the VLDB entry for the volume ${id}`)(error);
  }
}

/** Holds the lock while `work` runs, and gives it up however that ends. */
export async function withLock<T>(vos: Vos, request: LockRequest, work: (lock: EntryLock) => Promise<T>): Promise<T> {
  const { id, elsewhere = [] } = request;
  await acquire(vos, request);
  let isHeld = true;
  const unlock = async (): Promise<void> => {
    if (isHeld) await vos.change(vl.releaseLock(id));
  };
  try {
    const record = await fetchRecord(vos, id);
    const notUpdated = failing(`Could not update the VLDB entry for the volume ${id} `);
    const store = (unlocking: boolean) =>
      vos.change(vl.replaceRecord(record.ids.rw, record, unlocking)).catch(notUpdated);
    const result = await work({
      record,
      save: () => store(false),
      async commit() {
        await store(true);
        isHeld = false;
      },
      async remove() {
        await removeRecord(vos, record.ids.rw).catch(notUpdated);
        isHeld = false;
      },
    });
    await vos.uninterrupted(unlock).catch(failing(`Could not unlock the VLDB entry for the volume ${id} `));
    return result;
  } catch (error) {
    await vos.undo(`unlock volume ${id}`, `unlock ${id}`, unlock);
    if (failureCode(error) === VolserCode.VOLBUSY) await suggestClearingEntry(vos, id, elsewhere);
    throw error;
  }
}
