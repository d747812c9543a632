/** A volume's header, in each of the layouts of OpenAFS's vos. */
import { ctime } from '../../admin/vos/vldb/entry-text.js';
import type { ExtendedVolumeInfo, VolumeInfo, VolumeSummary } from '../../protocol/admin/volser-reports.js';

/** Where a volume is, as text. */
export interface Location {
  address: string;
  host: string;
  partition: string;
}

const TYPES = { rw: 'RW', ro: 'RO', backup: 'BK' };
const STATES = { ok: 'OK', busy: 'BUSY', unattachable: 'UNATTACHABLE' };
const AGES = ['0-60 sec', '1-10 min', '10min-1hr', '1hr-1day', '1day-1wk', '> 1wk'];
const INDENT = ' '.repeat(10);
const OUTER_RULE = `${INDENT}|${'-'.repeat(43)}|\n`;
const INNER_RULE = `${INDENT}|${'----------|'.repeat(4)}\n`;

const wide = (value: number | undefined, width = 10): string => String(value).padStart(width);
const yesNo = (value: boolean): string => (value ? 'Y' : 'N');
const title = ({ name, id, type, size }: VolumeSummary): string =>
  `${name.padEnd(32)} ${wide(id)} ${type ? `${TYPES[type]} ` : ''}${wide(size)} K`;
const service = ({ online }: VolumeSummary): string => (online ? 'On-line' : 'Off-line');
const condition = (volume: VolumeInfo): string => service(volume) + (volume.needsSalvage ? '**needs salvage**' : '');

export function problemText({ id, state }: Pick<VolumeSummary, 'id' | 'state'>): string {
  return state === 'busy' ? `**** Volume ${id} is busy ****\n` : `**** Could not attach volume ${id} ****\n`;
}

export const shortText = (volume: VolumeInfo): string => `${title(volume)} ${condition(volume)}\n`;

function details(volume: VolumeSummary, { host, partition }: Location): string {
  const orNever = (date: number) => (date === 0 ? 'Never' : ctime(date));
  const lines = [
    `${host} ${partition} `,
    `RWrite ${wide(volume.parentId)} ROnly ${wide(volume.cloneId)} Backup ${wide(volume.backupId)} `,
    `MaxQuota ${wide(volume.maxQuota)} K `,
    `Creation    ${ctime(volume.creationDate)}`,
    `Copy        ${ctime(volume.copyDate)}`,
    `Backup      ${orNever(volume.backupDate)}`,
    ...(volume.accessDate === 0 ? [] : [`Last Access ${ctime(volume.accessDate)}`]),
    `Last Update ${orNever(volume.updateDate)}`,
    `${volume.dayUse} accesses in the past day (i.e., vnode references)`,
  ];
  return lines.map((line) => `    ${line}\n`).join('');
}

export const longText = (volume: VolumeInfo, at: Location): string =>
  `${title(volume)}  ${condition(volume)}\n${details(volume, at)}\n`;

const authorship = (volume: ExtendedVolumeInfo, age: number) =>
  [volume.fileSameAuthor, volume.fileOtherAuthor, volume.directorySameAuthor, volume.directoryOtherAuthor].map(
    (counts) => counts[age]!,
  );

export function extendedText(volume: ExtendedVolumeInfo, at: Location): string {
  const row = (label: string, counts: number[]) =>
    `${label.padEnd(INDENT.length)}|${counts.map((count) => ` ${wide(count, 8)} |`).join('')}\n`;
  const table = (heading: string, groups: string, columns: string, rows: string[]) =>
    `\n${heading}\n${OUTER_RULE}${INDENT}${groups}\n${INNER_RULE}${INDENT}${columns}\n${INNER_RULE}` +
    rows.join('') +
    OUTER_RULE;
  return [
    `${title(volume)} used ${volume.fileCount} files ${service(volume)}\n`,
    details(volume, at),
    table(
      '                      Raw Read/Write Stats',
      '|    Same Network     |    Diff Network     |',
      '|  Total   |   Auth   |   Total  |   Auth   |',
      [row('Reads', volume.reads), row('Writes', volume.writes)],
    ),
    table(
      '                   Writes Affecting Authorship',
      '|   File Authorship   | Directory Authorship|',
      '|   Same   |   Diff   |    Same  |   Diff   |',
      AGES.map((label, age) => row(label, authorship(volume, age))),
    ),
    '\n',
  ].join('');
}

type Field = [name: string, value: string | number];

/** A short name takes a second tab. */
const fieldsText = (fields: Field[]): string =>
  fields.map(([name, value]) => `${name}\t${name.length < 8 ? '\t' : ''}${value}\n`).join('');

function identityFields(volume: VolumeSummary, { address, host, partition }: Location): Field[] {
  const known: Field[] = [
    ['id', volume.id],
    ['serv', `${address}\t${host}`],
    ['part', partition],
    ['status', STATES[volume.state]],
  ];
  if (volume.state !== 'ok') return known;
  const ids: Field[] = [
    ['backupID', volume.backupId],
    ['parentID', volume.parentId],
    ['cloneID', volume.cloneId],
  ];
  return [['name', volume.name], ...known, ...ids, ['inUse', yesNo(volume.online)]];
}

const typeAndDateFields = (volume: VolumeSummary): Field[] => [
  ['type', volume.type ? TYPES[volume.type] : '?'],
  ...(['creationDate', 'accessDate', 'updateDate', 'backupDate', 'copyDate'] as const).map((name): Field => [
    name,
    `${String(volume[name]).padEnd(9)}\t${ctime(volume[name])}`,
  ]),
];

/** For -format. */
export function formattedText(volume: VolumeInfo, at: Location): string {
  if (volume.state !== 'ok') return fieldsText(identityFields(volume, at));
  const optional = (value: string | number) => `${value}\t(Optional)`;
  return fieldsText([
    ...identityFields(volume, at),
    ['needsSalvaged', yesNo(volume.needsSalvage)],
    ['destroyMe', yesNo(volume.destroyMe)],
    ...typeAndDateFields(volume),
    ['flags', optional(volume.flags === 0 ? 0 : `0x${volume.flags.toString(16)}`)],
    ['diskused', volume.size >>> 0],
    ['maxquota', volume.maxQuota >>> 0],
    ['minquota', optional(volume.minQuota)],
    ['filecount', volume.fileCount >>> 0],
    ['dayUse', volume.dayUse >>> 0],
    ['weekUse', optional(volume.weekUse)],
    ['spare2', optional(volume.updateCounter)],
    ['spare3', optional(volume.spare)],
  ]);
}

/** For -format with -extended. OpenAFS leaves out the last age. */
export function formattedExtendedText(volume: ExtendedVolumeInfo, at: Location): string {
  const counted = (names: string[], counts: number[]) =>
    names.map((name, index): Field => [name, wide(counts[index], 8)]);
  const networks = ['same_net', 'same_net_auth', 'diff_net', 'diff_net_auth'];
  const authors = ['file_same', 'file_diff', 'dir_same', 'dir_dif'];
  return fieldsText([
    ...identityFields(volume, at),
    ...typeAndDateFields(volume),
    ['diskused', volume.size >>> 0],
    ['maxquota', volume.maxQuota >>> 0],
    ['filecount', volume.fileCount >>> 0],
    ['dayUse', volume.dayUse >>> 0],
    ...(['reads', 'writes'] as const).flatMap((kind) =>
      counted(
        networks.map((name) => `${kind}_${name}`),
        volume[kind],
      ),
    ),
    ...AGES.slice(0, -1).flatMap((_, age) =>
      counted(
        authors.map((name) => `${name}_author_idx_${age + 1}`),
        authorship(volume, age),
      ),
    ),
  ]);
}

/** For -json. */
export function volumeJson(volume: VolumeSummary, { address, host, partition }: Location): object {
  const { id, state } = volume;
  return { ...(state === 'ok' ? volume : { id, state }), server: host, address, partition };
}
