/**
 * Moves a read/write volume. The VLDB's entry decides which copy counts: it names the source until the new copy is
 * whole and on line, and the source is deleted only after that. Running the same move again finishes one that stopped.
 */
import { partitionName } from '../../protocol/admin/partition.js';
import type { Place, VldbRecord } from '../../protocol/admin/vl-admin.js';
import { partitionSpace } from '../../protocol/admin/volser-reports.js';
import { Attach, getName, setForwarding, VolserCode, VolumeFlag } from '../../protocol/admin/volser.js';
import type { Vos } from './context.js';
import { failing, indented, refusal, VosError } from './errors.js';
import { withTransaction, type Transaction } from './transaction.js';
import { duplicate } from './transfer.js';
import {
  describePlace,
  exists,
  fetchRecord,
  findRecord,
  homeOf,
  listedAddress,
  placeWords,
  setExists,
  siteAt,
} from './vldb/entries.js';
import { withLock, type EntryLock } from './vldb/entry-lock.js';
import { beginIfThere, deleteVolumeAt, inspect } from './volumes.js';

const CLONE_NAME = 'move-clone-temp';

export interface Move {
  id: number;
  from: Place;
  to: Place;
  /** Uses no clone, so it needs no room at the source, but writers wait throughout. */
  live: boolean;
}

/** The volume is at neither end of the move. */
export class WrongSiteError extends VosError {}

/** Refuses a move or a copy that cannot work, before anything is touched. */
export async function checkRoom(vos: Vos, verb: 'move' | 'copy', { id, from, to }: Omit<Move, 'live'>): Promise<void> {
  const name = partitionName(to.partition);
  const { free } = await vos
    .ask(to.address, partitionSpace(to.partition))
    .catch(
      failing(
        (reason) => `Could not get information on partition ${name}\n${reason}\nvos: cannot access partition ${name}`,
      ),
    );
  const volume = await inspect(vos, from, id);
  if (!volume) {
    const record = await findRecord(vos, id);
    const home = record?.ids.rw === id && homeOf(record);
    const hint = home ? `\nvos: the VLDB says that it is on ${await describePlace(vos, home)}` : '';
    throw new VosError(`vos:cannot access volume ${id}${hint}`);
  }
  if (free > volume.size) return;
  // A server gives no size for the unfinished copy of a killed move. `carry` deletes that, and then checks again.
  if (verb === 'move' && (await inspect(vos, to, id))) return;
  throw new VosError(`vos: no space on target partition ${name} to ${verb} volume ${id}`);
}

export async function moveVolume(vos: Vos, move: Move): Promise<void> {
  const { id, from, to } = move;
  const record = await fetchRecord(vos, id, indented(`Could not fetch the entry for the volume  ${id} from the VLDB `));
  const hasArrived = await siteAt(vos, [homeOf(record)], to);
  if (!hasArrived || !(await inspect(vos, from, id))) await checkRoom(vos, 'move', move);
  if (record.ids.rw !== id) throw new VosError('Only RW volume can be moved');

  const complaint = indented(`Could not lock entry for volume ${id} `);
  await withLock(vos, { id, purpose: 'move', complaint, elsewhere: [from, to] }, async (lock) => {
    const home = homeOf(lock.record);
    const [isAtSource, isAtTarget] = [await siteAt(vos, [home], from), await siteAt(vos, [home], to)];
    if (isAtSource && isAtTarget) {
      throw refusal(VolserCode.VOLMOVED, indented(`Warning: Moving volume ${id} to its home partition ignored!`));
    }
    if (isAtSource) return carry(vos, lock, move);
    if (isAtTarget) return finishEarlierMove(vos, lock.record, move);
    const where = home
      ? ` server ${await vos.reporter.hostName(home.address)} partition ${partitionName(home.partition)} `
      : '';
    const message = `The volume ${id} is not on the specified site. \nThe current site is :${where}`;
    throw new WrongSiteError(message, VolserCode.VOLMOVED);
  });
  if (exists(record, 'ro')) vos.reporter.warn('WARNING : readOnly copies still exist \n');
}

async function carry(vos: Vos, lock: EntryLock, move: Move): Promise<void> {
  const { id, from, to, live } = move;
  const { name, hadLeftover } = await withTransaction(vos, from, id, Attach.BUSY, async (source) => {
    await deleteMoveClone(vos, lock.record, source);
    // Were `to` the source under an address that the VLDB lacks, this would find the volume busy rather than delete it.
    const leftover = await beginIfThere(vos, to, id);
    await leftover?.during(async () => {
      await checkNotNewer(vos, leftover, source);
      // The earlier move may have got as far as taking the source out of service.
      await source.setFlags(VolumeFlag.ONLINE);
      await vos.step(`Deleting pre-existing destination volume ${id}`, () => leftover.deleteVolume());
    });
    return { name: await source.call(getName(source.id)), hadLeftover: leftover !== undefined };
  });
  if (hadLeftover) await checkRoom(vos, 'move', move);

  const identity = { name, type: 'rw', parentId: id, cloneId: 0 } as const;
  const job = { from, id, to, newId: id, identity, cloneName: live ? undefined : CLONE_NAME };
  await duplicate(vos, job, (source, target, keep) =>
    vos.atomically(async () => {
      await swap(vos, source, target);
      // From here on a failure may leave the VLDB naming either copy, so both stay.
      keep();
      Object.assign(homeOf(lock.record)!, { address: to.address, partition: to.partition });
      setExists(lock.record, 'backup', false);
      try {
        await vos.step(`Releasing lock on VLDB entry for volume ${id}`, () => lock.commit());
        await clearSource(vos, lock.record, source, to);
      } catch (error) {
        vos.reporter.warn(
          `vos: volume ${id} is whole on ${await describePlace(vos, to)}; repeat the move to finish it\n`,
        );
        throw error;
      }
    }),
  );
}

/** The source goes out of service first, so that two copies never take writes. */
async function swap(vos: Vos, source: Transaction, target: Transaction): Promise<void> {
  const { volume, place } = source;
  try {
    await vos.step(`Setting volume flags on old source volume ${volume}`, () =>
      source.setFlags(VolumeFlag.OUT_OF_SERVICE),
    );
    await vos.step(`Setting volume flags on new source volume ${volume}`, () => target.setFlags(VolumeFlag.ONLINE));
    await vos.step(`Ending transaction on destination volume ${volume}`, () => target.end());
  } catch (error) {
    await vos.undo(`put volume ${volume} back in service`, `online ${placeWords(place)} ${volume}`, async () => {
      await source.status();
      await source.setFlags(VolumeFlag.ONLINE);
    });
    throw error;
  }
}

/** The volume goes last: while it is there, the move can be run again. */
async function clearSource(vos: Vos, record: VldbRecord, source: Transaction, to: Place): Promise<void> {
  const { volume, place } = source;
  if ((await listedAddress(vos, place.address)) !== (await listedAddress(vos, to.address))) {
    await vos.step(`Setting forwarding pointer for volume ${volume}`, () =>
      source.call(setForwarding(source.id, to.address)),
    );
  }
  await deleteVolumeAt(vos, place, record.ids.backup, 'source backup');
  await deleteMoveClone(vos, record, source);
  await vos.step(`Deleting old volume ${volume} on source`, () => source.deleteVolume());
}

/** Deletes the snapshot that this move, or one that was killed, has made. The volume's header names its last clone. */
async function deleteMoveClone(vos: Vos, record: VldbRecord, source: Transaction): Promise<void> {
  const { cloneId } = await source.status();
  const clone = cloneId === record.ids.ro ? undefined : await beginIfThere(vos, source.place, cloneId);
  await clone?.during(async () => {
    if ((await clone.call(getName(clone.id))) !== CLONE_NAME) return;
    await vos.step(`Deleting cloned volume ${cloneId}`, () => clone.deleteVolume());
  });
}

async function finishEarlierMove(vos: Vos, record: VldbRecord, { id, from, to }: Move): Promise<void> {
  const arrived = await inspect(vos, to, id);
  if (!arrived?.online && arrived?.state !== 'busy') {
    const [here, there] = [await describePlace(vos, from), await describePlace(vos, to)];
    throw new VosError(
      `vos: the VLDB puts volume ${id} on ${there}, where it is not on line, so the copy on ${here} stays`,
    );
  }
  // As in `carry`, holding both at once proves that they are two.
  await withTransaction(vos, to, id, Attach.BUSY, async (kept) => {
    const leftover = await beginIfThere(vos, from, id);
    await leftover?.during(async () => {
      await checkNotNewer(vos, leftover, kept);
      await kept.end();
      await clearSource(vos, record, leftover, to);
    });
  });
}

/** After a move within one server was killed, the file server may have given writes to the copy that does not count. */
async function checkNotNewer(vos: Vos, leftover: Transaction, kept: Transaction): Promise<void> {
  const [spare, listed] = [await leftover.status(), await kept.status()];
  // A copy gets the volume's creation date only with the last of its data.
  if (spare.creationDate !== listed.creationDate || spare.updateDate <= listed.updateDate) return;
  const [here, there] = [await describePlace(vos, leftover.place), await describePlace(vos, kept.place)];
  throw new VosError(
    `vos: the copy of volume ${leftover.volume} on ${here} was changed later than the one on ${there}, ` +
      'which the VLDB names.\nRemove the one that you do not want with vos zap, and then run vos syncvldb.',
  );
}
