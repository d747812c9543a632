/** `afsd -check`. The configuration may be meant for another machine, so what this one lacks is only a warning. */
import { entryKind } from '../../config/places.js';
import type { Settings } from '../../config/settings.js';
import { checkHost } from './host.js';

const JSON_VERSION = 1;

export function printCheck(settings: Settings, json: boolean): void {
  const problems = hostProblems(settings);
  if (json) return console.log(JSON.stringify({ version: JSON_VERSION, ...settings, problems }, null, 2));

  for (const [label, text] of summary(settings)) console.log(`${`${label}:`.padEnd(16)} ${text}`);
  for (const notice of settings.notices) console.error(`afsd: ${notice}`);
  for (const problem of problems) console.error(`afsd: a start on this machine would fail: ${problem}`);
}

function hostProblems(settings: Settings): string[] {
  const { mountDir } = settings;
  const problems: string[] = [];
  const kind = entryKind(mountDir);
  if (kind === 'missing') problems.push(`the mount directory ${mountDir} does not exist. Run 'mkdir -p ${mountDir}'.`);
  if (kind === 'other') problems.push(`${mountDir} is not a directory. Name another with -mountdir.`);
  try {
    checkHost(settings);
  } catch (error) {
    problems.push((error as Error).message);
  }
  return problems;
}

function summary(settings: Settings): [string, string][] {
  const { cache, cells, thisCell } = settings;
  const servers = cells.find(({ name }) => name === thisCell)?.servers.map(({ address }) => address) ?? [];
  const roots = { off: `volume ${settings.rootVolume}`, full: 'dynamic', sparse: 'dynamic, sparse' };
  return [
    ['Home cell', `${thisCell} (${servers.join(', ') || 'servers from DNS'})`],
    ['Cells', `${cells.length} listed${settings.afsdb ? ', others from DNS' : ''}`],
    ['Aliases', settings.aliases.map(({ alias, cell }) => `${alias} -> ${cell}`).join(', ') || 'none'],
    ['Mount', `${settings.mountDir} (${settings.privateMount ? 'private' : 'shared'})`],
    ['Front end', settings.portable ? 'portable (fuse-native)' : 'libfuse3'],
    ['Root', roots[settings.dynroot]],
    ['Cache', `${cache.blocks} KiB in ${cache.kind === 'disk' ? cache.dir : 'memory'}`],
    ['Chunks', `up to ${cache.chunks} of ${cache.chunkBytes} bytes`],
    ['Entries', `${cache.stat} stat, ${cache.dcache} dcache, ${cache.volumes} volumes`],
    ['Daemons', `${settings.daemons} in the background`],
    ['File servers', `up to ${settings.maxCalls} calls each, given up after ${settings.timeoutSeconds} s of silence`],
    ['Control socket', settings.socketPath],
    ['Log', settings.logFile ?? 'standard output'],
  ];
}
