/** Decides from the VLDB what a restore is to do, before anything is changed. */
import type { Place, VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { VolserCode } from '../../../protocol/admin/volser.js';
import type { Vos } from '../context.js';
import { refusal, VosError } from '../errors.js';
import { exists, findRecord, homeOf, locate, replicasOf, siteAt } from '../vldb/entries.js';
import { inspect } from '../volumes.js';

export type Overwrite = 'abort' | 'full' | 'incremental';
/** Where a date of the restored volume comes from: the dump, the volume as it was, or the clock. */
export type DateSource = 'dump' | 'keep' | 'new';

export interface RestoreRequest {
  place: Place;
  name: string;
  type: 'rw' | 'ro';
  /** Used only if the VLDB has no id for the name. */
  id?: number;
  overwrite?: Overwrite;
  /** Puts the question for a missing `overwrite`, and gives the answer. Absent if there is nobody to ask. */
  ask?: (question: string) => Promise<string>;
  creation?: DateSource;
  lastUpdate?: DateSource;
  offline: boolean;
  /** Leave the volume at the site that it had before. */
  keepOldSite: boolean;
}

export interface RestorePlan {
  /** Absent if there is none yet. */
  record?: VldbRecord;
  /** What happens to the volume that the VLDB knows. Absent if it knows none. */
  overwrite?: 'full' | 'incremental';
  /** Whether the VLDB has that volume at the very place that is restored to. */
  isInPlace: boolean;
}

const ABORTING = 'Volume exists; Aborting restore command';

export const sitesOfType = (record: VldbRecord, type: 'rw' | 'ro') =>
  type === 'ro' ? replicasOf(record) : [homeOf(record)].filter((site) => site !== undefined);

/** OpenAFS would replace the volume that has this id without a question, whatever its name. */
async function recordOfId(vos: Vos, { id, type, overwrite }: RestoreRequest): Promise<VldbRecord | undefined> {
  const record = id ? await findRecord(vos, id) : undefined;
  if (!record || (overwrite === 'full' && record.ids[type] === id)) return record;
  const advice = record.ids[type] === id ? '; give -overwrite full to replace and rename that' : '';
  throw new VosError(`vos: the id ${id} belongs to the volume ${record.name}${advice}`);
}

async function askOverwrite({ ask, name }: RestoreRequest, id: number, isInPlace: boolean): Promise<Overwrite> {
  if (!ask) throw new VosError('Volume exists and no -overwrite option specified; Aborting restore command');
  const answer = await ask(
    `The volume ${name} ${id} already exists ` +
      (isInPlace
        ? 'in the VLDB\nDo you want to do a full/incremental restore or abort? [fia](a): '
        : 'on a different server/part\nDo you want to do a full restore or abort? [fa](a): '),
  );
  return /^f/i.test(answer) ? 'full' : /^i/i.test(answer) ? 'incremental' : 'abort';
}

/** The VLDB has no site of the requested type, and yet the id may be that of a volume. */
async function checkIdIsFree(vos: Vos, request: RestoreRequest, record: VldbRecord | undefined): Promise<void> {
  const { name, type, place, overwrite } = request;
  const id = record?.ids[type] ?? request.id;
  if (!id) return;
  const other = type === 'rw' ? 'ro' : 'rw';
  // A volume that was copied or restored with -readonly has one id for both types.
  if (record?.ids[other] === id && sitesOfType(record, other).length > 0) {
    const advice = `restore ${other === 'ro' ? 'with' : 'without'} -readonly, or to another name`;
    throw new VosError(`vos: the id ${id} belongs to the ${other.toUpperCase()} volume ${name}; ${advice}`);
  }
  if (overwrite === 'abort' && (await inspect(vos, place, id))) throw new VosError(ABORTING);
}

export async function planRestore(vos: Vos, request: RestoreRequest): Promise<RestorePlan> {
  const { name, type, place } = request;
  const record = (await findRecord(vos, name)) ?? (await recordOfId(vos, request));
  const sites = record ? sitesOfType(record, type) : [];
  if (!record || sites.length === 0) {
    await checkIdIsFree(vos, request, record);
    if (request.overwrite === 'abort' || request.overwrite === 'incremental') {
      vos.reporter.warn(
        `${record ? `${type.toUpperCase()} ` : ''}Volume does not exist; Will perform a full restore\n`,
      );
    }
    if (record?.ids[type] !== 0) return { record, isInPlace: false };
    const complaint = exists(record, 'rw')
      ? `Entry for ReadWrite volume ${name} already exists!`
      : `Existing entry for volume ${name} has no ReadOnly ID`;
    throw refusal(VolserCode.BADOP, complaint);
  }

  const id = record.ids[type];
  // It refuses an entry whose replicas have never been released.
  await locate(vos, id);
  const isInPlace = (await siteAt(vos, sites, place)) !== undefined;
  const overwrite = request.overwrite ?? (await askOverwrite(request, id, isInPlace));
  if (overwrite === 'abort') throw new VosError(ABORTING);
  if (overwrite === 'full') vos.reporter.warn('Volume exists; Will delete and perform full restore\n');
  else if (!isInPlace) {
    throw new VosError(`${type.toUpperCase()} volume ${id} already exists on a different server/part; not allowed`);
  }
  return { record, overwrite, isInPlace };
}
