/** Restores a dump at one site. If that fails or is interrupted, the site is left as it was. */
import { DumpError, type DumpSummary } from '../../../dump/format.js';
import { DumpParser } from '../../../dump/parser.js';
import type { DumpSource } from '../../../dump/source.js';
import type { Place, VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { restore } from '../../../protocol/admin/volser-dumps.js';
import { monitor } from '../../../protocol/admin/volser-reports.js';
import * as volser from '../../../protocol/admin/volser.js';
import { VOLSER_SERVICE, VolumeFlag, type VolumeIdentity, type VolumeStatus } from '../../../protocol/admin/volser.js';
import { codeOf, textOf } from '../../errors.js';
import type { Vos } from '../context.js';
import { failing, VosError } from '../errors.js';
import { Transaction, UNFINISHED } from '../transaction.js';
import { placeWords } from '../vldb/entries.js';
import { beginIfThere, deleteVolumeAt } from '../volumes.js';
import { TRANSFER_DEAD_MS } from './dump.js';
import { SafetyCopy } from './restore-copies.js';
import type { DateSource } from './restore-plan.js';

export interface SiteRestore {
  place: Place;
  id: number;
  identity: VolumeIdentity;
  source: DumpSource;
  /** The dump's size, if that is known. */
  bytes: number | undefined;
  isFull: boolean;
  /** Whether the dump must need no earlier one even if the site has no volume that it would replace. */
  mustBeWhole: boolean;
  creation: DateSource;
  lastUpdate: DateSource;
  offline: boolean;
  earlierCopies: VldbRecord[];
}

export function refuseIfPartial({ needsEarlier }: DumpSummary): void {
  if (needsEarlier) throw new DumpError('it is incremental, and cannot take the place of a whole volume');
}

/** Returns the copy of what was there before, if anything was. The caller removes it. */
export async function restoreAtSite(vos: Vos, job: SiteRestore): Promise<SafetyCopy | undefined> {
  const { place, id, isFull } = job;
  if (isFull) vos.note(`Deleting the previous volume ${id} ...`);
  const existing = await beginIfThere(vos, place, id);
  const volume = existing ?? (await Transaction.create(vos, place, id, job.identity));
  return volume.during(async () => {
    const copy = existing && (await SafetyCopy.make(vos, existing, job.earlierCopies));
    let isTouched = !existing;
    try {
      vos.signal?.throwIfAborted();
      isTouched = true;
      // A full dump replaces every vnode, so the volume need not be deleted first. After a crash, though, it would be
      // half old and half new. One that is half updated is kept, since the same incremental dump can finish it.
      if (existing && isFull) {
        await volume.setFlags(UNFINISHED);
        vos.note(' done\n');
      }
      await transmit(vos, volume, job, existing ? isFull : job.mustBeWhole);
      await vos.uninterrupted(() => settle(volume, job, copy?.status));
      return copy;
    } catch (error) {
      vos.reporter.warn('\n');
      await vos.uninterrupted(async () => (isTouched ? rollBack(vos, volume, copy) : copy?.remove()));
      throw error;
    }
  });
}

async function transmit(vos: Vos, volume: Transaction, job: SiteRestore, mustBeWhole: boolean): Promise<void> {
  const { reporter, signal } = vos;
  // The bar needs a line of its own, which -verbose gives it anyway.
  if (reporter.showTransfer && !reporter.verbose) reporter.warn('\n');
  const bar = reporter.showTransfer?.(job.bytes);
  let failure: Error | undefined;

  // On a failure the request just ends. The server's refusal then shows that it has stopped writing, as no abort would.
  async function* upload(): AsyncGenerator<Buffer> {
    try {
      const parser = new DumpParser();
      for await (const piece of job.source.pieces(signal)) {
        signal?.throwIfAborted();
        parser.push(piece);
        yield piece;
        if (bar) bar.done += piece.length;
      }
      const summary = parser.finish();
      if (mustBeWhole) refuseIfPartial(summary);
    } catch (error) {
      const isSystemError = codeOf(error) !== undefined;
      failure = isSystemError ? new VosError(`File system read failed: ${textOf(error)}`) : (error as Error);
    }
  }

  try {
    const options = { upload: upload(), deadMs: TRANSFER_DEAD_MS };
    await vos.session.call(job.place.address, VOLSER_SERVICE, restore(volume.id, job.identity), options);
  } catch (error) {
    if (!failure) failing('Could not transmit data')(error);
  } finally {
    bar?.clear();
  }
  if (!failure) return;
  signal?.throwIfAborted();
  throw failure;
}

/** Gives the volume the ids and dates that are not the dump's to decide, and puts it in service. */
async function settle(volume: Transaction, job: SiteRestore, before: VolumeStatus | undefined): Promise<void> {
  const dumped = await volume.status();
  const now = Math.floor(Date.now() / 1000);
  const creationDate = { dump: dumped.creationDate, keep: before?.creationDate || now, new: now }[job.creation];
  const updateDate = { dump: dumped.updateDate, keep: before?.updateDate ?? 0, new: now }[job.lastUpdate];
  const identity = { ...job.identity, cloneId: before?.cloneId ?? 0 };
  await volume.call(volser.setIdsTypes(volume.id, identity, before?.backupId ?? 0));
  await volume.call(volser.setDate(volume.id, creationDate));
  await volume.call(volser.setInfo(volume.id, { creationDate, updateDate }));
  await volume.setFlags(job.offline ? VolumeFlag.OUT_OF_SERVICE : VolumeFlag.ONLINE);
}

async function rollBack(vos: Vos, volume: Transaction, copy: SafetyCopy | undefined): Promise<void> {
  const { place, volume: id } = volume;
  let isUndone = false;
  const remedy = copy ? undefined : `zap ${placeWords(place)} ${id}`;
  await vos.undo(`undo the restore of volume ${id}`, remedy, async () => {
    const ours = (await vos.ask(place.address, monitor())).find((each) => each.id === volume.id && each.volume === id);
    if (ours?.call) throw new Error('the server is still waiting for the dump');
    // A volume that was cut off within a file can be held by no new transaction until it has been salvaged.
    if (ours) await volume.deleteVolume().then(() => volume.end());
    else await deleteVolumeAt(vos, place, id, 'the unfinished');
    await copy?.putBack();
    isUndone = true;
  });
  if (!copy) return;
  vos.reporter.warn(isUndone ? `vos: volume ${id} has been put back as it was\n` : copy.advice);
  if (isUndone) await copy.remove();
}
