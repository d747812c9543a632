import type { Place, VldbRecord } from '../../protocol/admin/vl-admin.js';
import { Attach, setIdsTypes } from '../../protocol/admin/volser.js';
import { Abort } from '../../protocol/errors.js';
import { SiteFlag, SUFFIXES, type VolumeType } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { unless, VosError } from './errors.js';
import { Transaction } from './transaction.js';
import { exists, homeOf, replicasOf } from './vldb/entries.js';
import { withLock } from './vldb/entry-lock.js';
import { beginIfThere } from './volumes.js';

const cannotBegin = (type: VolumeType, id: number) => `Could not start transaction on the ${type} volume ${id}`;

/** A server finds a clone's files by its parent's id, which relabelling it as a read/write volume would replace. */
async function refuseClone(vos: Vos, { name, ids }: VldbRecord, home: Place): Promise<void> {
  const beginning = Transaction.begin(vos, home, ids.rw, Attach.BUSY, cannotBegin('rw', ids.rw));
  const status = await (await beginning.catch(unless(Abort.VNOVOL)))?.during((volume) => volume.status());
  if (!status || status.parentId === ids.rw) return;
  throw new VosError(
    `vos: ${name} is a clone of volume ${status.parentId}, and cannot be renamed.\n` +
      'Copy it to the new name with vos dump and vos restore.',
  );
}

/** The VLDB changes first, then each volume's header. Renaming a volume to its own name finishes one that stopped. */
export function renameVolume(vos: Vos, id: number, name: string): Promise<void> {
  const complaint = ` Could not lock the VLDB entry for the  volume ${id} `;
  return withLock(vos, { id, purpose: 'delete', complaint }, async (lock) => {
    const { record } = lock;
    const { ids, name: oldName } = record;
    const home = homeOf(record);
    if (home && exists(record, 'rw')) await refuseClone(vos, record, home);

    async function relabel(place: Place, type: VolumeType, mayLack = false): Promise<void> {
      const isParent = type === 'rw';
      const identity = { name: name + SUFFIXES[type], type, parentId: id, cloneId: isParent ? ids.ro : 0 };
      const transaction = await (mayLack
        ? beginIfThere(vos, place, ids[type])
        : Transaction.begin(vos, place, ids[type], Attach.OFFLINE, cannotBegin(type, ids[type])));
      await transaction?.during(() =>
        transaction.call(setIdsTypes(transaction.id, identity, isParent ? ids.backup : 0)),
      );
    }

    await vos.atomically(async () => {
      record.name = name;
      await lock.save();
      vos.note(`Recorded the new name ${name} in VLDB\n`);
      if (home && exists(record, 'rw')) {
        await relabel(home, 'rw');
        vos.note(`Renamed rw volume ${oldName} to ${name}\n`);
      }
      if (home && exists(record, 'backup')) {
        await relabel(home, 'backup');
        vos.note(`Renamed backup volume to ${name}${SUFFIXES.backup} \n`);
      }
      for (const site of exists(record, 'ro') ? replicasOf(record) : []) {
        // A site that has had no release has no volume.
        await relabel(site, 'ro', (site.flags & SiteFlag.DONT_USE) !== 0);
        vos.note(`Renamed RO volume ${name}${SUFFIXES.ro} on host ${await vos.reporter.hostName(site.address)}\n`);
      }
    });
  });
}
