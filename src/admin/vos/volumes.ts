/** Steps on one volume of one server. None of them changes an entry of the VLDB. */
import { constants } from 'node:os';
import { newVolumeIds, type Place } from '../../protocol/admin/vl-admin.js';
import { listOneVolume, PLAIN, type VolumeInfo } from '../../protocol/admin/volser-reports.js';
import * as volser from '../../protocol/admin/volser.js';
import { Attach, VolserCode, VolumeFlag, type VolumeIdentity, type VolumeStatus } from '../../protocol/admin/volser.js';
import { Abort } from '../../protocol/errors.js';
import type { VolumeType } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { failing, failureCode, indented, unless } from './errors.js';
import { Transaction, UNFINISHED, withTransaction } from './transaction.js';
import { placeWords } from './vldb/entries.js';

/** Undefined if the volume is not there. It needs no rights, and disturbs no client. */
export function inspect(vos: Vos, { address, partition }: Place, id: number): Promise<VolumeInfo | undefined> {
  const absent = unless(constants.errno.ENODEV, VolserCode.ILLEGAL_PARTITION);
  return vos.ask(address, listOneVolume(PLAIN, partition, id)).catch(absent);
}

/** Undefined if the volume is not there. The volume is off line until the transaction ends. */
export async function beginIfThere(vos: Vos, place: Place, id: number): Promise<Transaction | undefined> {
  return id === 0 ? undefined : Transaction.begin(vos, place, id, Attach.OFFLINE).catch(unless(Abort.VNOVOL));
}

/**
 * Returns whether the volume was there.
 * @param role what -verbose calls it.
 * @param movedTo a server to which its clients should turn.
 */
export async function deleteVolumeAt(vos: Vos, place: Place, id: number, role = 'the', movedTo?: string) {
  const transaction = await beginIfThere(vos, place, id);
  if (!transaction) return false;
  await vos.step(`Deleting ${role} volume ${id}`, () => transaction.during(() => transaction.deleteVolume(movedTo)));
  return true;
}

/** Deletes a volume that we made, to clean up. It suggests no `zap`, which after a retry would hit the real one. */
export function discardVolume(vos: Vos, place: Place, id: number, role: string): Promise<void> {
  return vos.undo(`delete ${role} volume ${id} at ${placeWords(place)}`, undefined, () =>
    deleteVolumeAt(vos, place, id, role),
  );
}

export function putOnline(vos: Vos, place: Place, id: number): Promise<void> {
  return withTransaction(vos, place, id, Attach.OFFLINE, (transaction) => transaction.setFlags(VolumeFlag.ONLINE));
}

/** Makes a volume for `work` to fill. If that fails before it has called `keep`, the volume is deleted again. */
export async function withNewVolume<T>(
  vos: Vos,
  place: Place,
  id: number,
  identity: VolumeIdentity,
  work: (transaction: Transaction, keep: () => void) => Promise<T>,
): Promise<T> {
  const created = await Transaction.create(vos, place, id, identity);
  let isKept = false;
  return created.during(async () => {
    try {
      return await work(created, () => (isKept = true));
    } catch (error) {
      if (isKept) throw error;
      // The server may still be writing under this transaction. It refuses a new one until it has stopped.
      await created.abandon(UNFINISHED);
      await discardVolume(vos, place, id, 'the unfinished');
      throw error;
    }
  });
}

export function newCloneId(vos: Vos, parent: number): Promise<number> {
  const complaint = indented(`Could not get an ID for the clone of volume ${parent} from the VLDB`);
  return vos.step(`Allocating new volume id for clone of volume ${parent}`, () =>
    vos.change(newVolumeIds(1)).catch(failing(complaint)),
  );
}

export interface CloneRequest {
  id: number;
  type: VolumeType;
  name: string;
  /** What -verbose calls it. */
  role: string;
}

/** Makes a clone, which is off line, or brings one up to date. Writers wait meanwhile. Returns the parent's status. */
export async function cloneVolume(vos: Vos, place: Place, parent: number, clone: CloneRequest): Promise<VolumeStatus> {
  const { id, type, name, role } = clone;
  const isThere = (await inspect(vos, place, id)) !== undefined;
  const complaint = `Could not start a transaction on the volume ${parent}`;
  return (await Transaction.begin(vos, place, parent, Attach.BUSY, complaint)).during(async (source) => {
    const [doing, rpc] = isThere
      ? [`Re-cloning ${role} volume ${id}`, volser.reClone(source.id, id)]
      : [`Creating a new ${role} clone ${id}`, volser.clone(source.id, id, type, name)];
    try {
      await vos.step(doing, () => source.call(rpc, `Failed to clone the volume ${parent}`));
    } catch (error) {
      if (failureCode(error) === Abort.VOFFLINE) vos.suggest(`online ${placeWords(place)} ${parent}`);
      throw error;
    }
    return source.status();
  });
}

/** Gives `work` the id of a snapshot of the volume, and deletes that afterwards. */
export async function withTemporaryClone<T>(
  vos: Vos,
  place: Place,
  parent: number,
  name: string,
  work: (id: number) => Promise<T>,
): Promise<T> {
  const id = await newCloneId(vos, parent);
  try {
    await cloneVolume(vos, place, parent, { id, type: 'ro', name, role: 'temporary' });
    return await work(id);
  } finally {
    const isThere = await vos.uninterrupted(() => inspect(vos, place, id)).then(Boolean, () => true);
    if (isThere) await discardVolume(vos, place, id, 'cloned');
  }
}
