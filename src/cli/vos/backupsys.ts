import { backUpVolume } from '../../admin/vos/backup.js';
import { VosError } from '../../admin/vos/errors.js';
import { allRecords, exists, homeOf, listedAddress } from '../../admin/vos/vldb/entries.js';
import { ctime } from '../../admin/vos/vldb/entry-text.js';
import { partitionName } from '../../protocol/admin/partition.js';
import { basicRegExp } from './basic-regexp.js';
import { runOrReport, type DryRunValues } from './dry-run.js';
import { filterOf, type Where } from './places.js';
import { carryingOn, Failure } from './run.js';

type Values = DryRunValues & Where & { prefix?: string[]; xprefix?: string[]; exclude: boolean };

const isExpression = (pattern: string): boolean => pattern.startsWith('^');

function matcherOf(option: string, patterns: string[]): (name: string) => boolean {
  const tests = patterns.map((pattern): Pick<RegExp, 'test'> => {
    if (!isExpression(pattern)) return { test: (name) => name.startsWith(pattern) };
    try {
      return basicRegExp(pattern);
    } catch (error) {
      const reason = (error as Error).message.replace(/.*: /s, '');
      throw new VosError(`Unrecognizable ${option} regular expression: '${pattern}': ${reason}`);
    }
  });
  return (name) => tests.some((each) => each.test(name));
}

function announcement({ server, prefix, xprefix, exclude, dryrun }: Values, partition: number | undefined): string {
  const listed = (patterns: string[], joint: string) =>
    patterns.map((pattern) => `${isExpression(pattern) ? 'expression' : 'prefix'} '${pattern}'`).join(joint);
  let text = `${dryrun ? 'Would have backed' : 'Backing'} up volumes`;
  if (server !== undefined) text += ` on server ${server}`;
  if (partition !== undefined)
    text += `${server === undefined ? ' for all servers' : ''} partition ${partitionName(partition)}`;
  const first = prefix ?? xprefix;
  const isNegative = prefix ? exclude : !exclude;
  if (first)
    text += isNegative ? ` which do not match ${listed(first, ' nor ')}` : ` which match ${listed(first, ' or ')}`;
  if (prefix && xprefix) text += ` ${exclude ? 'adding' : 'removing'} those which match ${listed(xprefix, ' or ')}`;
  return `${text} .. `;
}

export function backupsys(values: Values): Promise<number> {
  const { server, partition, prefix = [''], xprefix = [], exclude, dryrun, verbose } = values;
  return runOrReport(values, { status: Failure.early }, async (vos, report) => {
    const filter = await filterOf(values);
    const address = filter.address && (await listedAddress(vos, filter.address));
    const [isNamed, isExcepted] = [matcherOf('-prefix', prefix), matcherOf('-xprefix', xprefix)];
    if (server !== undefined || partition !== undefined || verbose)
      vos.reporter.say(announcement(values, filter.partition));
    vos.note('\n');
    let [done, failed] = [0, 0];
    for await (const record of allRecords(vos, filter)) {
      const { name } = record;
      if ((isNamed(name) && !isExcepted(name)) === exclude) continue;
      const home = homeOf(record);
      if (report) report.push(name);
      else if (dryrun) vos.reporter.say(`     ${name}\n`);
      else if (!home || !exists(record, 'rw'))
        vos.note(`Omitting to backup ${name} since RW volume does not exist \n\n`);
      else if (home.address !== (address ?? home.address) || home.partition !== (filter.partition ?? home.partition)) {
        vos.note(`Omitting to backup ${name} since the RW is in a different location\n`);
      } else {
        vos.note(`Creating backup volume for ${name} on ${ctime(Date.now() / 1000)}\n`);
        if (await carryingOn(vos, backUpVolume(vos, record))) done++;
        else {
          failed++;
          vos.reporter.say(`Could not backup ${name}\n`);
        }
        vos.note('\n');
      }
    }
    vos.reporter.say(`done\nTotal volumes backed up: ${done}; failed to backup: ${failed}\n`);
  });
}
