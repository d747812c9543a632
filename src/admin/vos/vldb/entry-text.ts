/** A VLDB entry as vos prints it, in listings and under -verbose. */
import { partitionName } from '../../../protocol/admin/partition.js';
import type { Site, VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { SiteFlag } from '../../../protocol/vl.js';
import type { Vos } from '../context.js';
import { exists } from './entries.js';

const REMARKS = { current: '', new: ' -- New release', old: ' -- Old release', none: ' -- Not released' };

/** Which release a site has. Only during one, or after one that failed, are there new and old. */
export function releaseAt(record: VldbRecord, { flags }: Site): keyof typeof REMARKS {
  if (flags & SiteFlag.NEW_RELEASE) return 'new';
  if (record.sites.some((site) => site.flags & SiteFlag.NEW_RELEASE)) return flags & SiteFlag.RW ? 'current' : 'old';
  return flags & SiteFlag.DONT_USE ? 'none' : 'current';
}

export async function sitesText(vos: Vos, record: VldbRecord): Promise<string> {
  const { ids, cloneId, sites } = record;
  const column = (label: string, id: number, isShown: boolean) =>
    isShown ? `    ${label}: ${String(id).padEnd(10)}` : '';
  let text =
    column('RWrite', ids.rw, exists(record, 'rw')) +
    column('ROnly', ids.ro, exists(record, 'ro')) +
    column('Backup', ids.backup, exists(record, 'backup')) +
    column('RClone', cloneId, exists(record, 'ro') && cloneId !== 0) +
    `\n    number of sites -> ${sites.length}\n`;
  for (const site of sites) {
    const where = `server ${await vos.reporter.hostName(site.address)} partition ${partitionName(site.partition)}`;
    text += `       ${where} ${site.flags & SiteFlag.RW ? 'RW' : 'RO'} Site ${REMARKS[releaseAt(record, site)]}\n`;
  }
  return text;
}

export async function entryText(vos: Vos, record: VldbRecord): Promise<string> {
  return `\n${record.name} \n${await sitesText(vos, record)}`;
}

/** Under -verbose. */
export async function noteEntry(vos: Vos, record: VldbRecord): Promise<void> {
  if (vos.reporter.verbose) vos.reporter.say(await entryText(vos, record));
}

/** As C's `ctime` without its line end, such as `Mon Dec  7 02:55:53 2026`. */
export function ctime(seconds: number): string {
  const date = new Date(seconds * 1000);
  const [weekday, month, , year] = date.toDateString().split(' ');
  return `${weekday} ${month} ${String(date.getDate()).padStart(2)} ${date.toTimeString().slice(0, 8)} ${year}`;
}
