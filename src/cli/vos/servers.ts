/** The subcommands about a server itself. */
import type { Vos } from '../../admin/vos/context.js';
import { failing, refusal, unless, VosError } from '../../admin/vos/errors.js';
import { addressesOf, findServer } from '../../admin/vos/names.js';
import { registeredServers } from '../../admin/vos/reports.js';
import { ctime } from '../../admin/vos/vldb/entry-text.js';
import { wordOfAddress } from '../../protocol/address.js';
import { partitionName } from '../../protocol/admin/partition.js';
import * as vl from '../../protocol/admin/vl-admin.js';
import { monitor, partitionSpace, type TransactionReport } from '../../protocol/admin/volser-reports.js';
import { Attach, endTrans, VolumeFlag } from '../../protocol/admin/volser.js';
import { print, printJson } from '../admin/output.js';
import type { CommonValues } from '../admin/parameters.js';
import { parseCount } from './numbers.js';
import { placesOf, type Where } from './places.js';
import { diagnosed, Failure, runVos } from './run.js';

type Values = CommonValues & { server: string; json: boolean };

const RULE = `${'-'.repeat(38)}\n`;
const ATTACH_WORDS = {
  offline: Attach.OFFLINE,
  busy: Attach.BUSY,
  readonly: Attach.READ_ONLY,
  create: Attach.CREATE,
  'create volid': Attach.CREATE_ID,
};
const STATUS_WORDS = {
  deleteOnSalvage: VolumeFlag.DELETE_ON_SALVAGE,
  outOfService: VolumeFlag.OUT_OF_SERVICE,
  deleted: VolumeFlag.DELETED,
};

export function listpart(values: Values): Promise<number> {
  return runVos(values, { status: Failure.early }, async (vos) => {
    const names = (await placesOf(vos, values, 'listpart')).map(({ partition }) => partitionName(partition));
    if (values.json) return printJson(names);
    const columns = names.map((name, index) => ` ${name.padStart(10)} ${index % 5 === 0 && index > 0 ? '\n' : ''}`);
    await print(`The partitions on the server are:\n${columns.join('')}\nTotal: ${names.length}\n`);
  });
}

/** In the smallest unit that lets the number fit 32 bits. */
function sizeText(size: number, [unit, ...larger]: string[] = ['KB', 'MB', 'GB', 'TB', 'PB']): string {
  return size < 2 ** 32 || larger.length === 0 ? `${size} ${unit}` : sizeText(Math.floor(size / 1024), larger);
}

export function partinfo(values: Values & Where & { summary: boolean }): Promise<number> {
  return runVos(values, { status: Failure.early }, async (vos) => {
    const spaces = [];
    for (const { address, partition: number } of await placesOf(vos, values, 'listpart')) {
      const partition = partitionName(number);
      const complaint = `Could not get information on partition ${partition}`;
      spaces.push({ partition, ...(await vos.ask(address, partitionSpace(number)).catch(failing(complaint))) });
    }
    if (values.json) return printJson(spaces);
    let [allFree, all] = [0, 0];
    for (const { partition, free, total } of spaces) {
      await print(`Free space on partition ${partition}: ${free} K blocks out of total ${total}\n`);
      [allFree, all] = [allFree + free, all + total];
    }
    if (!values.summary) return;
    await print(`Summary: ${sizeText(allFree)} free out of ${sizeText(all)} on ${spaces.length} partitions\n`);
  });
}

const wordsFor = (flags: number, words: Record<string, number>): string[] =>
  Object.keys(words).filter((word) => flags & words[word]!);

function transactionText(report: TransactionReport): string {
  const { id, created, lastActive, returnCode, attach, volumeFlags, isDeleted, volume, partition, procedure, call } =
    report;
  const lines = [
    `transaction: ${id}  created: ${ctime(created)}`,
    `lastActiveTime: ${ctime(lastActive)}`,
    returnCode !== 0 && `returnCode: ${returnCode}`,
    attach !== 0 && `attachFlags:  ${wordsFor(attach, ATTACH_WORDS).join(' ')} `,
    volumeFlags !== 0 && `volumeStatus: ${wordsFor(volumeFlags, STATUS_WORDS).join(' ')} `,
    isDeleted && 'transactionFlags: delete',
    `volume: ${volume}  partition: ${partitionName(partition)}  procedure: ${procedure}`,
    call && `packetRead: ${call.nextRead}  lastReceiveTime: ${ctime(call.lastReceived)}`,
    call && `packetSend: ${call.nextSent}  lastSendTime: ${ctime(call.lastSent)}`,
  ];
  return `${RULE}${lines.filter(Boolean).join('\n')}\n${RULE}\n`;
}

const transactionJson = (report: TransactionReport): object => ({
  ...report,
  partition: partitionName(report.partition),
  attach: wordsFor(report.attach, ATTACH_WORDS),
  volumeFlags: wordsFor(report.volumeFlags, STATUS_WORDS),
});

export function status(values: Values): Promise<number> {
  return runVos(values, { status: Failure.early }, async (vos) => {
    const reports = await vos
      .ask(await findServer(values.server, 'host'), monitor())
      .catch(failing('Could not access status information about the server'))
      .catch(diagnosed('status'));
    if (values.json) return printJson(reports.map(transactionJson));
    if (reports.length === 0) return print(`No active transactions on ${values.server}\n`);
    await print(`Total transactions: ${reports.length}\n${reports.map(transactionText).join('')}`);
  });
}

export function endtrans(values: CommonValues & { server: string; transaction: string }): Promise<number> {
  return runVos(values, { status: Failure.general }, async (vos) => {
    const address = await findServer(values.server, 'host');
    const id = parseCount(values.transaction, 'vos: bad integer specified for transaction ID.');
    const complaint = 'Error in vos endtrans command.';
    const code = await vos.call(address, endTrans(id)).catch(failing(complaint));
    if (code !== 0) throw refusal(code, complaint);
  });
}

const UUID_FORM = /^(.{8})(.{4})(.{4})(.{2})(.{2})(.{12})$/;

async function namedServer(vos: Vos, uuid: string | undefined, host: string) {
  const find = (query: vl.ServerQuery) => vos.read(vl.findServer(query)).catch(unless(vl.VlCode.NOENT));
  if (uuid !== undefined) {
    const digits = uuid.replaceAll('-', '');
    if (!/^[\da-f]{32}$/i.test(digits)) throw new VosError(`vos: invalid UUID '${uuid}'`);
    const server = await find({ uuid: digits });
    if (!server) throw new VosError(`vos: no entry for UUID '${uuid}' found in VLDB`);
    return server;
  }
  const [address] = await addressesOf(host);
  if (!address) throw new VosError(`vos: Can't get host info for '${host}'`);
  const server = await find({ address });
  if (server) return server;
  const hex = wordOfAddress(address).toString(16).padStart(8, '0');
  throw new VosError(`vos: no entry for host '${host}' [0x${hex}] found in VLDB`);
}

export function listaddrs(values: CommonValues & { uuid?: string; host?: string; printuuid: boolean; json: boolean }) {
  const { uuid, host, printuuid, json } = values;
  async function list(vos: Vos): Promise<void> {
    if (uuid !== undefined && host !== undefined)
      throw new VosError("vos: Can't use the -uuid and -host flags together");
    const isAll = uuid === undefined && host === undefined;
    const servers = [];
    for await (const server of isAll ? registeredServers(vos) : [await namedServer(vos, uuid, host ?? '')]) {
      const hosts = await Promise.all(server.addresses.map((address) => vos.reporter.hostName(address)));
      servers.push({ ...server, uuid: server.uuid.replace(UUID_FORM, '$1-$2-$3-$4-$5-$6'), hosts });
    }
    if (json) return printJson(servers);
    for (const server of servers) {
      const lines = server.hosts.map((name) => `${name}\n`).join('');
      await print(printuuid ? `UUID: ${server.uuid}\n${lines}\n` : lines);
    }
  }
  return runVos(values, { status: Failure.general }, (vos) =>
    list(vos).catch(failing('vos: could not list the server addresses')),
  );
}
