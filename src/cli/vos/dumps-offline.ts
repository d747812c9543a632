/** `vos dumpinfo` and `vos extract`, which read dumps and need no server. */
import { textOf } from '../../admin/errors.js';
import { Catalog } from '../../dump/catalog.js';
import { extract as extractFiles } from '../../dump/extract.js';
import type { DumpAcl, DumpSummary } from '../../dump/format.js';
import { DumpFile, openDump } from '../../dump/source.js';
import { isMountPoint, Tree, type Entry } from '../../dump/tree.js';
import { formatRights } from '../../protocol/acl.js';
import { print } from '../admin/output.js';
import { toJson } from '../fs/bytes.js';
import { counted, humanBytes } from '../fs/numbers.js';

/** A dump holds ids and no names. These are the same in every cell. */
const SYSTEM_GROUPS = new Map([
  [-101, 'system:anyuser'],
  [-102, 'system:authuser'],
  [-203, 'system:ptsviewers'],
  [-204, 'system:administrators'],
  [-205, 'system:backup'],
]);
const TYPE_LETTERS = { file: '-', directory: 'd', symlink: 'l', mountpoint: 'm', unchanged: '?' };

/** Keeps a dump's texts from forging lines or steering the terminal. C1 controls are two bytes in UTF-8. */
const printable = (text: string): string =>
  text.replace(/[^ -[\]-~\x80-\xff]|\xc2[\x80-\x9f]/g, (bytes) =>
    [...bytes].map((byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`).join(''),
  );

const isoTime = (seconds: number): string => new Date(seconds * 1000).toISOString().replace('.000', '');
const complain = (text: string): void => console.error(`vos: ${printable(text)}`);

async function readCatalog(path: string, earlier?: Catalog): Promise<Catalog> {
  try {
    const source = openDump(path);
    return Catalog.read(source instanceof DumpFile ? source : await source.spool(), earlier);
  } catch (error) {
    throw new Error(`${path}: ${textOf(error)}`);
  }
}

function describe({ path, vnode, unique, details, target, acl }: Entry) {
  if (!details) return { path, type: 'unchanged' as const, vnode, unique };
  const { mode, owner, group, size, modified } = details;
  const type = isMountPoint(details) ? ('mountpoint' as const) : details.type;
  const letters = (entries: DumpAcl['positive']) =>
    entries.map(({ id, rights }) => ({ id, rights: formatRights(rights) }));
  const rights = acl && { positive: letters(acl.positive), negative: letters(acl.negative) };
  return { path, type, vnode, unique, mode, owner, group, size, modified, target, acl: rights };
}

function entryLines(entry: ReturnType<typeof describe>): string {
  const path = printable(entry.path);
  if (entry.type === 'unchanged') return `${'? unchanged'.padEnd(48)} ${path}\n`;
  const { type, mode, owner, size, modified, target, acl } = entry;
  const columns = [
    mode.toString(8).padStart(4, '0'),
    `${owner}`.padStart(7),
    `${size}`.padStart(12),
    isoTime(modified),
  ];
  const link = target === undefined ? '' : ` -> ${printable(target)}`;
  const aclLines = (['positive', 'negative'] as const).flatMap((side) =>
    (acl?.[side] ?? []).map(({ id, rights }) => {
      return `${' '.repeat(51)}${side === 'negative' ? 'negative ' : ''}${SYSTEM_GROUPS.get(id) ?? id} ${rights}\n`;
    }),
  );
  return `${TYPE_LETTERS[type]} ${columns.join(' ')} ${path}${link}\n${aclLines.join('')}`;
}

function heading({ volumeName, volumeId, from, to, bytes, volume }: DumpSummary): string {
  const span = from === 0 ? 'Full dump, up' : `Incremental dump, from ${isoTime(from)}`;
  return (
    `Volume ${printable(volumeName)} ${volumeId} ${volume.type}, owner ${volume.owner}, quota ${volume.maxQuota} K\n` +
    `${span} to ${isoTime(to)}, ${bytes} bytes\n\n`
  );
}

export async function dumpinfo({ file, json }: { file: string; json: boolean }): Promise<number> {
  const catalog = await readCatalog(file);
  const { summary } = catalog;
  let problems = 0;
  const onProblem = (path: string, problem: string): void => {
    problems++;
    complain(`${path}: ${problem}`);
  };
  const tree = new Tree(catalog, onProblem);
  // Where a directory is left to an earlier dump, so are the names in it.
  const mayLackNames = [...catalog.items].some(([vnode, { details }]) => !details && vnode % 2 === 1);

  const { volumeName: name, volumeId: id, volume, from, to, bytes } = summary;
  const start = `{"volume":${toJson({ name, id, ...volume })},"from":${from},"to":${to},"bytes":${bytes},"entries":[`;
  await print(json ? start : heading(summary));
  let count = 0;
  for (const entries of [tree.walk(), tree.unreached()]) {
    for (const entry of entries) {
      if (entry.depth === 0 && entry.path !== '.' && !mayLackNames) onProblem(entry.path, 'no directory leads to it');
      await print(json ? (count > 0 ? ',' : '') + toJson(describe(entry)) : entryLines(describe(entry)));
      count++;
    }
  }
  const verdict = problems === 0 ? 'The dump is whole' : `The dump has ${counted(problems, 'problem')}`;
  await print(json ? `],"problems":${problems}}\n` : `\n${counted(count, 'name')}. ${verdict}.\n`);
  return problems === 0 ? 0 : 1;
}

export async function extract(values: { file: string[]; to: string[] }): Promise<number> {
  const [[first = '', ...later], [to = '', ...paths]] = [values.file, values.to];
  let catalog = await readCatalog(first);
  if (catalog.summary.needsEarlier) throw new Error(`${first}: it is incremental; name the full dump first`);
  for (const file of later) {
    const reached = catalog.summary.to;
    catalog = await readCatalog(file, catalog);
    const { from, needsEarlier } = catalog.summary;
    // That is usual: a dump ends at the volume's last change, and not when it was made.
    if (needsEarlier && from > reached) {
      complain(`note: no dump covers ${isoTime(reached)} to ${isoTime(from)}; any change made only then is missing`);
    }
  }
  let status = 0;
  const { files, directories, links, bytes } = extractFiles(catalog, {
    to,
    paths,
    onOmitted: (path, why) => complain(`left out ${path}: ${why}`),
    onProblem(path, why) {
      status = 1;
      complain(`cannot extract ${path}: ${why}`);
    },
  });
  const made = `${counted(directories, 'directory', 'directories')} and ${counted(links, 'link')}`;
  await print(`Extracted ${counted(files, 'file')} (${humanBytes(bytes)}), ${made} into ${to}\n`);
  return status;
}
