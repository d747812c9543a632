/**
 * The copy that keeps a volume's data while a restore overwrites it.
 *
 * It is a clone, so it takes room only for the files that the restore replaces. It has an entry in the VLDB, so that
 * after a kill it can be found, mounted, dumped and removed like any volume. Each run makes its own, and goes back
 * only to its own: nothing on the servers says whether an earlier run's copy or the volume is the one that is whole.
 */
import { newVolumeIds, type Place, type VldbRecord } from '../../../protocol/admin/vl-admin.js';
import * as volser from '../../../protocol/admin/volser.js';
import { Attach, VolumeFlag, type VolumeIdentity, type VolumeStatus } from '../../../protocol/admin/volser.js';
import { Abort } from '../../../protocol/errors.js';
import type { Vos } from '../context.js';
import { failing, failureCode, indented, refusal, VosError } from '../errors.js';
import { withTransaction, type Transaction } from '../transaction.js';
import { send } from '../transfer.js';
import { addRecord, findRecord, homeOf, newRecord, placeWords, removeRecord } from '../vldb/entries.js';
import { beginIfThere, inspect, putOnline, withNewVolume } from '../volumes.js';

/** A server can share a file among seven volumes, and releases and backups need their part of that. */
const SLOTS = [1, 2, 3];

const copyName = (id: number, slot: number): string => `prerestore.${id}.${slot}`;

/** Those that earlier runs have left. */
export async function findCopies(vos: Vos, id: number): Promise<VldbRecord[]> {
  const records = await Promise.all(SLOTS.map((slot) => findRecord(vos, copyName(id, slot))));
  return records.filter((record) => record !== undefined);
}

/** What an earlier run's copy is good for. Undefined if a kill has left only its entry. */
export async function describeCopy(vos: Vos, copy: VldbRecord): Promise<string | undefined> {
  const place = homeOf(copy);
  const volume =
    place && (await vos.uninterrupted(() => inspect(vos, place, copy.ids.rw)).catch(() => ({ online: false })));
  if (!volume) return undefined;
  const holds = volume.online ? 'holds' : 'is not on line, but may hold';
  return `${copy.name} ${holds} the volume as it was before a restore that did not finish`;
}

/** A failure is only reported. @param parentId what a true copy is a clone of. */
export function removeCopy(vos: Vos, copy: VldbRecord, parentId: number): Promise<void> {
  return vos.undo(`remove ${copy.name}`, `remove -id ${copy.name}`, async () => {
    const place = homeOf(copy);
    const transaction = place && (await beginIfThere(vos, place, copy.ids.rw));
    await transaction?.during(async () => {
      if ((await transaction.status()).parentId !== parentId) throw new Error('it is no copy of the restored volume');
      await transaction.deleteVolume();
    });
    await removeRecord(vos, copy.ids.rw);
  });
}

export class SafetyCopy {
  #flags: number = VolumeFlag.ONLINE;

  private constructor(
    private readonly vos: Vos,
    private readonly place: Place,
    readonly record: VldbRecord,
    /** The volume as it was. */
    readonly status: VolumeStatus,
    private readonly name: string,
  ) {}

  /** Leaves nothing behind if it fails. @param earlier from `findCopies`. */
  static async make(vos: Vos, volume: Transaction, earlier: VldbRecord[]): Promise<SafetyCopy> {
    const taken = earlier.map(({ name }) => name);
    const name = SLOTS.map((slot) => copyName(volume.volume, slot)).find((each) => !taken.includes(each));
    if (!name) {
      throw new VosError(`vos: unfinished restores have left ${taken.join(', ')}; remove one that you do not need`);
    }
    const status = await volume.status();
    const ownName = await volume.call(volser.getName(volume.id));
    const id = await vos.change(newVolumeIds(1)).catch(failing(`Could not get an Id for the volume ${name}`));
    const record = newRecord(name, volume.place, { rw: id, ro: 0, backup: 0 });
    const copy = new SafetyCopy(vos, volume.place, record, status, ownName);
    // The entry comes first, so that no kill leaves a clone that nothing names.
    await addRecord(vos, record);
    try {
      await vos.uninterrupted(() => copy.#cloneFrom(volume));
      return copy;
    } catch (error) {
      await copy.remove();
      throw error;
    }
  }

  remove(): Promise<void> {
    return removeCopy(this.vos, this.record, this.status.parentId);
  }

  /** Makes the volume anew from the copy. It must have been deleted. */
  async putBack(): Promise<void> {
    const { vos, place, record } = this;
    const { id, type = 'rw', parentId, cloneId, backupId, creationDate, updateDate } = this.status;
    const identity: VolumeIdentity = { name: this.name, type, parentId, cloneId };
    await withNewVolume(vos, place, id, identity, async (volume) => {
      const [code] = await withTransaction(vos, place, record.ids.rw, Attach.BUSY, (copy) =>
        send(vos, copy, 0, [volume], identity),
      );
      if (code) throw refusal(code);
      await volume.call(volser.setIdsTypes(volume.id, identity, backupId));
      await volume.call(volser.setInfo(volume.id, { creationDate, updateDate }));
      await volume.setFlags(this.#flags);
    });
  }

  /** For when `putBack` is not possible. */
  get advice(): string {
    const { name } = this.record;
    const readOnly = this.status.type === 'ro' ? ' -readonly' : '';
    const restore = `vos restore ${placeWords(this.place)} ${this.name.replace(/\.readonly$/, '')}${readOnly}`;
    const cell = `-cell ${this.vos.session.cell.name}`;
    return (
      `vos: ${this.name} may be half restored. What it held before is whole in the volume ${name}.\n` +
      'vos: once the server is back, run this restore again, or go back with:\n' +
      `    vos dump ${name} ${cell} | ${restore} -overwrite full ${cell}\n`
    );
  }

  async #cloneFrom(volume: Transaction): Promise<void> {
    const { name, ids } = this.record;
    const { type = 'rw', parentId, cloneId, backupId } = this.status;
    const complaint = indented(`Could not keep a copy of the volume ${volume.volume}`);
    const clone = () => volume.call(volser.clone(volume.id, ids.rw, 'ro', name), complaint);
    try {
      await clone();
    } catch (error) {
      if (failureCode(error) !== Abort.VOFFLINE) throw error;
      // A server clones only what is in service. No client sees the change, since we hold the volume.
      this.#flags = VolumeFlag.OUT_OF_SERVICE;
      await volume.setFlags(VolumeFlag.ONLINE);
      await clone().finally(() => volume.setFlags(this.#flags));
    }
    // Cloning has put the copy's id in the volume's header, in the place of its replicas'.
    await volume.call(volser.setIdsTypes(volume.id, { name: this.name, type, parentId, cloneId }, backupId));
    // Until this, a salvage would delete the copy.
    await putOnline(this.vos, this.place, ids.rw);
  }
}
