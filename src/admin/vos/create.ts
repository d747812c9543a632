/** Making volumes: empty ones, copies and clones. */
import { constants } from 'node:os';
import { newVolumeIds, type Place, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import { setInfo, VolserCode, VOLUME_NAME_CHARS, VolumeFlag } from '../../protocol/admin/volser.js';
import { Abort } from '../../protocol/errors.js';
import type { VolumeType } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { adding, failing, indented, refusal, VosError } from './errors.js';
import type { Move } from './move.js';
import { duplicate } from './transfer.js';
import { addRecord, fetchRecord, findRecord, newRecord } from './vldb/entries.js';
import { cloneVolume, inspect, newCloneId, putOnline, withNewVolume } from './volumes.js';

export interface NewVolume {
  name: string;
  /** In KiB, with 0 for none. */
  quota: number;
  id?: number;
  /** 0 leaves the choice to the first release. */
  readOnlyId?: number;
}

const reserveIds = (vos: Vos, count: number, name: string): Promise<number> =>
  vos
    .change(newVolumeIds(count))
    .catch(failing(indented(`Could not get an Id for volume ${name}`)))
    .catch(adding());

async function chooseIds(vos: Vos, { name, id, readOnlyId }: NewVolume): Promise<VldbRecord['ids']> {
  if (!id) {
    const count = readOnlyId === undefined ? 3 : 2;
    const rw = await reserveIds(vos, count, name);
    return { rw, ro: readOnlyId ?? rw + 1, backup: rw + count - 1 };
  }
  if (await findRecord(vos, id)) throw new VosError(`Volume ID ${id} already exists`, VolserCode.VVOLEXISTS);
  const ro = readOnlyId ?? id + 1;
  return { rw: id, ro, backup: Math.max(id, ro) + 1 };
}

/** Returns the new volume's id. */
export async function createVolume(vos: Vos, place: Place, volume: NewVolume): Promise<number> {
  const { name, quota } = volume;
  const ids = await chooseIds(vos, volume);
  const identity = { name, type: 'rw', parentId: 0, cloneId: 0 } as const;
  await withNewVolume(vos, place, ids.rw, identity, async (transaction, keep) => {
    await transaction.call(setInfo(transaction.id, { maxQuota: quota }));
    await transaction.setFlags(VolumeFlag.ONLINE);
    vos.note(`Volume ${name} ${ids.rw} created and brought online\n`);
    await addRecord(vos, newRecord(name, place, ids));
    keep();
    vos.note(`Created the VLDB entry for the volume ${name} ${ids.rw}\n`);
  });
  return ids.rw;
}

export interface Copy extends Move {
  name: string;
  offline: boolean;
  readOnly: boolean;
}

export async function copyVolume(vos: Vos, { id, from, to, live, name, offline, readOnly }: Copy): Promise<void> {
  await fetchRecord(vos, id, indented(`Could not fetch the entry for the volume  ${id} from the VLDB `));
  const newId = await reserveIds(vos, 1, name);
  const type = readOnly ? 'ro' : 'rw';
  const identity = { name, type, parentId: 0, cloneId: 0 } as const;
  const job = { from, id, to, newId, identity, cloneName: live ? undefined : 'copy-clone-temp' };
  await duplicate(vos, job, async (source, target, keep) => {
    await source.end();
    await target.setFlags(offline ? VolumeFlag.OUT_OF_SERVICE : VolumeFlag.ONLINE);
    await target.end();
    await addRecord(vos, newRecord(name, to, { rw: newId, ro: readOnly ? newId : 0, backup: 0 }, type));
    keep();
    vos.note(`Created the VLDB entry for the volume ${name} ${newId}\n`);
  });
}

export interface CloneOptions {
  type: VolumeType;
  offline: boolean;
  name?: string;
  /** If a clone has this id already, it is brought up to date. */
  id?: number;
}

/** The clone gets no entry in the VLDB. */
export async function makeClone(vos: Vos, place: Place, parent: number, options: CloneOptions): Promise<void> {
  const suffix = '.clone';
  let { name } = options;
  if (name === undefined) {
    const volume = await inspect(vos, place, parent);
    if (!volume) throw refusal(constants.errno.ENODEV, `Could not get info for volume ${parent}`);
    if (volume.state !== 'ok') throw refusal(volume.state === 'busy' ? VolserCode.VOLBUSY : Abort.VNOVOL);
    name = volume.name.slice(0, VOLUME_NAME_CHARS - 1 - suffix.length) + suffix;
  }
  const clone = { id: options.id ?? (await newCloneId(vos, parent)), type: options.type, name, role: 'clone' };
  await vos.atomically(async () => {
    await cloneVolume(vos, place, parent, clone);
    if (!options.offline) await putOnline(vos, place, clone.id);
  });
}
