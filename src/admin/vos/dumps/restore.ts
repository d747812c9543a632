/**
 * Restores a dump. At every step the volume's data is whole somewhere: at its old site until the new one has all of
 * the dump, or else in a copy beside it.
 */
import { DumpFile, type DumpSource } from '../../../dump/source.js';
import { partitionName } from '../../../protocol/admin/partition.js';
import { newVolumeIds, type Place } from '../../../protocol/admin/vl-admin.js';
import { Attach, VolserCode } from '../../../protocol/admin/volser.js';
import { Abort } from '../../../protocol/errors.js';
import { SiteFlag, SUFFIXES } from '../../../protocol/vl.js';
import type { Vos } from '../context.js';
import { adding, failing, failureCode, VosError } from '../errors.js';
import { withTransaction } from '../transaction.js';
import { addRecord, newRecord, setExists, siteAt } from '../vldb/entries.js';
import { withLock, type EntryLock } from '../vldb/entry-lock.js';
import { entryText } from '../vldb/entry-text.js';
import { deleteVolumeAt } from '../volumes.js';
import { describeCopy, findCopies, removeCopy } from './restore-copies.js';
import { planRestore, sitesOfType, type RestorePlan, type RestoreRequest } from './restore-plan.js';
import { refuseIfPartial, restoreAtSite } from './restore-site.js';

/** Throws a DumpError for what is wrong with the dump. The caller closes `input`. */
export async function restoreVolume(vos: Vos, request: RestoreRequest, input: DumpSource): Promise<void> {
  const plan = await planRestore(vos, request);
  // A pipe can be checked only by reading it to its end. That need not come first where nothing is overwritten.
  const source =
    input instanceof DumpFile || !plan.isInPlace ? input : await vos.cancellable((signal) => input.spool(signal));
  try {
    const summary = source instanceof DumpFile ? source.check() : undefined;
    if (summary && plan.record && plan.overwrite !== 'incremental') refuseIfPartial(summary);
    const run = (lock?: EntryLock) => restorePlanned(vos, request, plan, source, summary?.bytes, lock);
    if (!plan.record || plan.overwrite === 'incremental') return await run().catch(adding());
    const id = plan.record.ids[request.type];
    const complaint = `Could not lock the entry for volume number ${id} `;
    await withLock(vos, { id, purpose: 'dump', complaint, elsewhere: [request.place] }, run).catch(adding());
  } finally {
    if (source !== input) source.close();
  }
}

/** @param lock held if the restore is to change an entry. */
async function restorePlanned(
  vos: Vos,
  request: RestoreRequest,
  { record, overwrite }: RestorePlan,
  source: DumpSource,
  bytes: number | undefined,
  lock: EntryLock | undefined,
): Promise<void> {
  const { place, type, offline, creation, lastUpdate = 'dump' } = request;
  const noId = failing(`Could not get an Id for the volume ${request.name}`);
  const id = record?.ids[type] ?? request.id ?? (await vos.change(newVolumeIds(1)).catch(noId));
  const parentId = record?.ids.rw ?? id;
  const name = request.name + (parentId === id ? '' : SUFFIXES.ro);
  const earlierCopies = await findCopies(vos, id);
  const isFull = overwrite !== 'incremental';
  // A restore is also full where the VLDB knows no volume, but then nobody has agreed to give up the earlier data.
  const isReplacing = overwrite === 'full' || request.overwrite === 'full';

  const [server, partition] = [await vos.reporter.hostName(place.address), partitionName(place.partition)];
  vos.reporter.say(`Restoring volume ${name} Id ${id} on server ${server} partition ${partition} ..`);
  const copy = await restoreAtSite(vos, {
    place,
    id,
    identity: { name, type, parentId, cloneId: 0 },
    source,
    bytes,
    isFull,
    mustBeWhole: record !== undefined || earlierCopies.length > 0,
    creation: creation ?? (isReplacing ? 'new' : 'keep'),
    lastUpdate,
    offline,
    earlierCopies,
  }).catch(async (error: unknown) => {
    for (const earlier of earlierCopies) {
      const description = await describeCopy(vos, earlier);
      if (description) vos.reporter.warn(`vos: ${description}\n`);
    }
    if (error instanceof VosError && failureCode(error) === Abort.VSALVAGE) {
      vos.remedies.add(`bos salvage ${place.address} ${partition} ${id} -cell ${vos.session.cell.name}`);
    }
    throw error;
  });
  vos.reporter.say(' done\n');

  // The volume is whole now, and there is no going back.
  await vos.uninterrupted(async () => {
    try {
      if (lock) await updateEntry(vos, request, id, lock);
      else if (isFull) await createEntry(vos, request, id);
    } catch (error) {
      if (copy) vos.reporter.warn(`vos: ${copy.record.name} holds the volume as it was before this restore\n`);
      throw error;
    }
    await copy?.remove();
    for (const earlier of earlierCopies) {
      // Only the user knows whether this dump is the one that an earlier run left half applied.
      const kept = isReplacing ? undefined : await describeCopy(vos, earlier);
      if (kept) vos.reporter.warn(`vos: ${kept}; when it is no longer needed: vos remove -id ${earlier.name}\n`);
      else await removeCopy(vos, earlier, parentId);
    }
  });
}

async function createEntry(vos: Vos, { name, place, type }: RestoreRequest, id: number): Promise<void> {
  vos.note('------- Creating a new VLDB entry ------- \n');
  const record = newRecord(name, place, { rw: id, ro: type === 'ro' ? id : 0, backup: 0 }, type);
  await addRecord(vos, record);
  if (vos.reporter.verbose) vos.note(await entryText(vos, record));
}

async function updateEntry(vos: Vos, request: RestoreRequest, id: number, lock: EntryLock): Promise<void> {
  const { place, type } = request;
  const { record } = lock;
  if (vos.reporter.verbose) {
    vos.note(`Updating the existing VLDB entry\n------- Old entry -------\n${await entryText(vos, record)}`);
    vos.note('------- New entry -------\n');
  }
  const sites = sitesOfType(record, type);
  if (!(await siteAt(vos, sites, place))) {
    // A read/write volume has one site. A replica is added to the others.
    const old = type === 'rw' ? sites[0] : undefined;
    if (!old) record.sites.push({ ...place, flags: type === 'rw' ? SiteFlag.RW : SiteFlag.RO });
    else {
      const server = await vos.reporter.hostName(old.address);
      if (request.keepOldSite) vos.note(`Not deleting the previous volume ${id} on server ${server}, ...`);
      else {
        vos.note(
          `Deleting the previous volume ${id} on server ${server}, partition ${partitionName(old.partition)} ...`,
        );
        // Before the entry changes, so that no client goes on writing there, and so that a second run finds it.
        await deleteOldSite(vos, id, old, place);
      }
      Object.assign(old, place);
    }
  }
  record.name = request.name;
  setExists(record, type, true);
  await lock.commit();
  if (vos.reporter.verbose) vos.note(await entryText(vos, record));
}

/** Were `place` the old site under an address that the VLDB lacks, this would find the volume busy, not delete it. */
function deleteOldSite(vos: Vos, id: number, old: Place, place: Place): Promise<void> {
  return withTransaction(vos, place, id, Attach.BUSY, async () => {
    await deleteVolumeAt(vos, old, id).catch((error: unknown) => {
      const advice =
        failureCode(error) === VolserCode.VOLBUSY && old.partition === place.partition
          ? `if ${place.address} is the same server, restore to ${old.address}`
          : 'if that is lost for good, restore with -nodelete';
      vos.reporter.warn(`vos: the VLDB still names the old site; ${advice}\n`);
      throw error;
    });
  });
}
