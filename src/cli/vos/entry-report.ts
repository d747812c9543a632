/** What listings add to the text of an entry, and its JSON. */
import type { Vos } from '../../admin/vos/context.js';
import { exists } from '../../admin/vos/vldb/entries.js';
import { releaseAt } from '../../admin/vos/vldb/entry-text.js';
import { partitionName } from '../../protocol/admin/partition.js';
import { Lock, type Place, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import { SiteFlag, VOLUME_TYPES } from '../../protocol/vl.js';
import type { Location } from './volume-text.js';

const PURPOSES = { move: 'move', release: 'release', backup: 'backup', delete: 'delete/misc', dump: 'dump/restore' };

const locksOn = ({ flags }: VldbRecord) =>
  (Object.keys(Lock) as (keyof typeof Lock)[]).filter((name) => flags & Lock[name]);

export function lockText(record: VldbRecord): string {
  const lines = locksOn(record).map((purpose) => `    Volume is locked for a ${PURPOSES[purpose]} operation\n`);
  return lines.length > 0 ? `    Volume is currently LOCKED  \n${lines.join('')}` : '';
}

export async function locationOf(vos: Vos, { address, partition }: Place): Promise<Location> {
  return { address, host: await vos.reporter.hostName(address), partition: partitionName(partition) };
}

export async function entryJson(vos: Vos, record: VldbRecord): Promise<object> {
  const sites = [];
  for (const site of record.sites) {
    const { address, host, partition } = await locationOf(vos, site);
    const type = site.flags & SiteFlag.RW ? 'rw' : 'ro';
    sites.push({ server: host, address, partition, type, release: releaseAt(record, site) });
  }
  const ids = VOLUME_TYPES.filter((type) => exists(record, type)).map((type) => [type, record.ids[type]] as const);
  return { name: record.name, ids: Object.fromEntries(ids), lockedFor: locksOn(record)[0] ?? null, sites };
}
