import { newVolumeIds, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import { VolserCode } from '../../protocol/admin/volser.js';
import { ANY_LOCK, SUFFIXES } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { failing, refusal } from './errors.js';
import { NAME_LIMIT } from './names.js';
import { exists, homeOf, setExists } from './vldb/entries.js';
import { withLock } from './vldb/entry-lock.js';
import { cloneVolume, putOnline } from './volumes.js';

/** Makes a volume's backup clone, or brings it up to date. */
export async function backUpVolume(vos: Vos, listed: VldbRecord): Promise<void> {
  const id = listed.ids.rw;
  // The nightly backup of a whole cell then writes nothing to the VLDB.
  if (exists(listed, 'backup') && listed.ids.backup !== 0 && !(listed.flags & ANY_LOCK)) return refresh(vos, listed);
  await withLock(vos, { id, purpose: 'backup' }, async (lock) => {
    const { record } = lock;
    if (record.ids.backup === 0) {
      const complaint = `Could not allocate ID for the backup volume of  ${id} from the VLDB`;
      record.ids.backup = await vos.change(newVolumeIds(1)).catch(failing(complaint));
      await lock.save();
    }
    await refresh(vos, record);
    setExists(record, 'backup', true);
    await vos.uninterrupted(() => lock.commit());
  });
}

async function refresh(vos: Vos, record: VldbRecord): Promise<void> {
  const { name, ids } = record;
  const home = homeOf(record);
  if (!home) throw refusal(VolserCode.NOVOL, `RW Volume is not found in VLDB entry for volume ${ids.rw}`);
  if (name.length > NAME_LIMIT) throw refusal(VolserCode.BADNAME, `Name of the volume ${name} exceeds the size limit`);
  await vos.atomically(async () => {
    await cloneVolume(vos, home, ids.rw, {
      id: ids.backup,
      type: 'backup',
      name: name + SUFFIXES.backup,
      role: 'backup',
    });
    await putOnline(vos, home, ids.backup);
  });
}
