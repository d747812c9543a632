/** Deleting volumes, with and without their entries. */
import { VlCode, type Place } from '../../protocol/admin/vl-admin.js';
import { VolserCode } from '../../protocol/admin/volser.js';
import { Abort } from '../../protocol/errors.js';
import type { Vos } from './context.js';
import { adding, failureCode, indented, refusal, VosError } from './errors.js';
import {
  dropSite,
  exists,
  fetchRecord,
  findRecord,
  homeOf,
  listedAddress,
  replicasOf,
  setExists,
  siteAt,
  typeIn,
} from './vldb/entries.js';
import { withLock, type EntryLock } from './vldb/entry-lock.js';
import { noteEntry } from './vldb/entry-text.js';
import { deleteVolumeAt, inspect } from './volumes.js';

/** The one site of a volume that fits what little was said about it. */
export async function onlySite(vos: Vos, id: number, name: string, said: Partial<Place>): Promise<Place> {
  const record = await fetchRecord(vos, id, `Could not fetch the entry for volume ${id} from VLDB`);
  const type = typeIn(record, id);
  const address = said.address && (await listedAddress(vos, said.address));
  const [site, rival] = (type === 'ro' ? replicasOf(record) : [homeOf(record)]).filter(
    (each) =>
      each && each.address === (address ?? each.address) && each.partition === (said.partition ?? each.partition),
  );
  if (!site || !exists(record, type)) throw new VosError(`VLDB: Volume '${name}' no match`);
  if (rival) throw new VosError(`VLDB: Volume '${name}' matches more than one RO`);
  return site;
}

/** Returns whether the entry listed the volume at that place. */
async function strikeOut(vos: Vos, lock: EntryLock, place: Place, id: number): Promise<boolean> {
  const { record } = lock;
  const type = typeIn(record, id);
  const site = await siteAt(vos, type === 'ro' ? replicasOf(record) : [homeOf(record)], place);
  if (!site || (type !== 'ro' && !exists(record, type))) return false;

  if (type === 'backup') vos.note(`Marking the backup volume ${id} deleted in the VLDB\n`);
  else dropSite(record, site);
  if (type === 'ro') vos.note(`Marking the readonly volume ${id} deleted in the VLDB\n`);
  if (type === 'rw') {
    await deleteVolumeAt(vos, place, record.ids.backup, 'the backup');
    const also = exists(record, 'backup') ? ', and its backup volume,' : '';
    vos.note(`Marking the readwrite volume ${id}${also} deleted in the VLDB\n`);
    setExists(record, 'backup', false);
    if (exists(record, 'ro')) vos.reporter.warn('WARNING: ReadOnly copy(s) may still exist\n');
  }
  if (type !== 'ro' || replicasOf(record).length === 0) setExists(record, type, false);

  if (record.sites.length > 0 && (exists(record, 'rw') || exists(record, 'ro'))) await lock.commit();
  else {
    vos.note(`Last reference to the VLDB entry for ${id} - deleting entry\n`);
    await lock.remove();
  }
  return true;
}

/** Deletes whichever is there of the volume and its mention in the VLDB. A read/write volume takes its backup along. */
export async function removeVolume(vos: Vos, place: Place, id: number): Promise<void> {
  const complaint = indented(`Could not lock VLDB entry for the volume ${id}`);
  const { wasThere, listing } = await withLock(vos, { id, purpose: 'delete', complaint }, async (lock) => {
    await noteEntry(vos, lock.record);
    return vos.atomically(async () => ({
      wasThere: await deleteVolumeAt(vos, place, id),
      listing: (await strikeOut(vos, lock, place, id)) ? 'here' : 'elsewhere',
    }));
  }).catch(async (error: unknown) => {
    if (failureCode(error) !== VlCode.NOENT) adding((reason) => `\n\n   ${reason}`)(error);
    return { wasThere: await deleteVolumeAt(vos, place, id), listing: 'none' };
  });

  const where = listing === 'elsewhere' ? 'on server and partition' : '';
  if (!wasThere && listing !== 'here')
    throw refusal(VolserCode.NOVOL, indented(`Volume ${id} does not exist ${where}`));
  if (!wasThere) vos.reporter.warn(`WARNING: Volume ${id} did not exist on the partition\n`);
  if (listing !== 'here') vos.reporter.warn(`WARNING: Volume ${id} does not exist in VLDB ${where}\n`);
}

/** Deletes a volume and leaves the VLDB as it is. */
export async function zapVolume(vos: Vos, place: Place, id: number): Promise<void> {
  if (await deleteVolumeAt(vos, place, id)) return;
  adding()(refusal(Abort.VNOVOL, indented(`Failed to start transaction on ${id}`)));
}

/** Deletes a read/write volume's backup in the same way. Returns its id, if there was one. */
export async function zapBackup(vos: Vos, place: Place, id: number): Promise<number | undefined> {
  const record = await findRecord(vos, id);
  let backupId = record?.ids.rw === id ? record.ids.backup : 0;
  if (backupId === 0) {
    const volume = await inspect(vos, place, id);
    if (volume?.parentId === id) backupId = volume.backupId;
  }
  return (await deleteVolumeAt(vos, place, backupId)) ? backupId : undefined;
}
