/** Listing and unlisting the places of a volume's replicas. Only the VLDB changes. */
import { partitionName } from '../../../protocol/admin/partition.js';
import type { Place, VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { VolserCode } from '../../../protocol/admin/volser.js';
import { SITE_LIMIT, SiteFlag } from '../../../protocol/vl.js';
import type { Vos } from '../context.js';
import { refusal, VosError } from '../errors.js';
import { NAME_LIMIT } from '../names.js';
import { dropSite, findRecord, listedAddress, replicasOf, setExists, siteAt } from './entries.js';
import { withLock } from './entry-lock.js';

export interface SiteOptions {
  /** For an entry that has none yet. */
  readOnlyId?: number;
  /** The replica is there already, and clients may use it. */
  valid: boolean;
}

async function checkRoomForSite(vos: Vos, record: VldbRecord, place: Place): Promise<void> {
  const refuse = (complaint: string) => refusal(VolserCode.BADOP, complaint);
  if (record.name.length > NAME_LIMIT)
    throw refuse(`Volume name ${record.name} is too long, rename before adding site`);
  if (record.sites.length >= SITE_LIMIT) throw refuse(`Total number of entries will exceed ${SITE_LIMIT}`);
  const address = await listedAddress(vos, place.address);
  const rival = replicasOf(record).find((site) => site.address === address);
  if (rival) {
    const partition = partitionName(rival.partition);
    throw refuse(`RO already exists on partition ${partition}. Multiple ROs on a single server aren't allowed`);
  }
  // One site is kept for the read/write volume.
  if (replicasOf(record).length >= SITE_LIMIT - 1) throw refuse(`Total number of sites will exceed ${SITE_LIMIT - 1}`);
}

export function addSite(vos: Vos, place: Place, id: number, { readOnlyId, valid }: SiteOptions): Promise<void> {
  const complaint = ` Could not lock the VLDB entry for the volume ${id} `;
  return withLock(vos, { id, purpose: 'delete', complaint }, async (lock) => {
    const { record } = lock;
    await checkRoomForSite(vos, record, place);
    if (readOnlyId && record.ids.ro !== 0) {
      vos.reporter.warn(`Ignoring given RO id ${readOnlyId}, since volume already has RO id ${record.ids.ro}\n`);
    } else if (readOnlyId) {
      if (await findRecord(vos, readOnlyId)) {
        throw new VosError(`Volume ID ${readOnlyId} already exists`, VolserCode.VVOLEXISTS);
      }
      vos.note(`Using RO volume id ${readOnlyId}.\n`);
      record.ids.ro = readOnlyId;
    }
    record.sites.push({ ...place, flags: valid ? SiteFlag.RO : SiteFlag.RO | SiteFlag.DONT_USE });
    await vos.step('Adding a new site', () => lock.commit());
  });
}

export function removeSite(vos: Vos, place: Place, id: number): Promise<void> {
  const complaint = ` Could not lock the VLDB entry for volume ${id} `;
  return withLock(vos, { id, purpose: 'delete', complaint }, async (lock) => {
    const { record } = lock;
    const site = await siteAt(vos, replicasOf(record), place);
    if (!site) throw new VosError('This site is not a replication site ', VolserCode.BADOP);
    dropSite(record, site);
    if (replicasOf(record).length === 0) setExists(record, 'ro', false);
    vos.reporter.say(`Deleting the replication site for volume ${id} ...`);
    await (record.sites.length > 0 ? lock.commit() : lock.remove());
    vos.reporter.say(' done\n');
  });
}
