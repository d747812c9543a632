/** The rules by which an entry is made to agree with the servers. Each changes the record that it is given. */
import type { Place, Site, VldbRecord } from '../../../protocol/admin/vl-admin.js';
import type { VolumeSummary } from '../../../protocol/admin/volser-reports.js';
import { SiteFlag, type VolumeType } from '../../../protocol/vl.js';
import type { Vos } from '../context.js';
import { failing } from '../errors.js';
import { inspect } from '../volumes.js';
import { describePlace, dropSite, exists, homeOf, replicasOf, setExists, siteAt } from './entries.js';

const LABELS: Record<VolumeType, string> = { rw: 'RW volume', backup: 'BK volume', ro: 'RO' };

/** Reports a volume that the entry does not, or no longer, lead to, and says what the entry has instead. */
export type Orphaned = (what: string, place: Place, instead: string) => Promise<void>;

/** A server that does not answer fails the check, so nothing is struck out on a guess. */
async function isThere(vos: Vos, record: VldbRecord, type: VolumeType, site: Site): Promise<boolean> {
  const id = record.ids[type];
  const complaint = `Transaction call failed for ${LABELS[type]} ${id} on server ${await describePlace(vos, site)}`;
  return id !== 0 && (await inspect(vos, site, id).catch(failing(complaint))) !== undefined;
}

export async function verifyHome(vos: Vos, record: VldbRecord): Promise<void> {
  const home = homeOf(record);
  for (const type of ['rw', 'backup'] as const)
    setExists(record, type, !!home && (await isThere(vos, record, type, home)));
  if (home && !exists(record, 'rw') && !exists(record, 'backup')) dropSite(record, home);
}

export async function verifyReplicas(vos: Vos, record: VldbRecord): Promise<void> {
  for (const site of replicasOf(record)) if (!(await isThere(vos, record, 'ro', site))) dropSite(record, site);
  setExists(record, 'ro', replicasOf(record).length > 0);
}

/** Enters a volume that was found at `place`, unless the entry has a better claim. */
export async function admit(vos: Vos, record: VldbRecord, volume: VolumeSummary, place: Place, orphaned: Orphaned) {
  if (volume.type === 'ro') return admitReplica(vos, record, volume.id, place, orphaned);
  await verifyHome(vos, record);
  const home = homeOf(record);
  const { rw } = record.ids;
  if (home && !(await siteAt(vos, [home], place))) {
    const there = `${rw} exists on ${await describePlace(vos, home)}`;
    if (volume.type === 'backup') return orphaned(`BK volume ${volume.id}`, place, `its RW/BK volume ${there}`);
    if (exists(record, 'rw')) return orphaned(`RW volume ${rw}`, place, `RW volume ${there}`);
    const here = `its RW volume ${rw} exists on ${await describePlace(vos, place)}`;
    await orphaned(`BK volume ${record.ids.backup}`, home, here);
    Object.assign(home, place);
  }
  if (!home) record.sites.push({ ...place, flags: SiteFlag.RW });
  if (volume.type === 'backup') return admitBackup(record, volume.id, place, orphaned);
  // The read/write volume's header has the true name.
  record.name = volume.name;
  record.ids.backup ||= volume.backupId;
  record.ids.ro ||= volume.cloneId;
  await verifyHome(vos, record);
}

/** Of two clones the one with the higher id is the later, and wins. */
async function admitBackup(record: VldbRecord, id: number, place: Place, orphaned: Orphaned): Promise<void> {
  const rival = exists(record, 'backup') ? record.ids.backup : id;
  record.ids.backup = Math.max(id, rival);
  setExists(record, 'backup', true);
  if (rival !== id)
    await orphaned(`BK volume ${Math.min(id, rival)}`, place, `its BK volume ID is ${record.ids.backup}`);
}

async function admitReplica(vos: Vos, record: VldbRecord, id: number, place: Place, orphaned: Orphaned): Promise<void> {
  const listed = record.ids.ro;
  if (id !== listed) {
    await verifyReplicas(vos, record);
    if (exists(record, 'ro') && id < listed) return orphaned(`RO volume ${id}`, place, `its RO volume ID is ${listed}`);
    for (const site of replicasOf(record)) {
      await orphaned(`RO volume ${listed}`, site, `its RO volume ID is ${id}`);
      dropSite(record, site);
    }
    record.ids.ro = id;
  }
  const site = await siteAt(vos, replicasOf(record), place);
  if (!site) record.sites.push({ ...place, flags: SiteFlag.RO });
  else if (!exists(record, 'ro')) site.flags = SiteFlag.RO;
  setExists(record, 'ro', true);
}
