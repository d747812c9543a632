/** Reading VLDB entries, and making new ones. */
import { partitionName } from '../../../protocol/admin/partition.js';
import * as vl from '../../../protocol/admin/vl-admin.js';
import { VlCode, type Place, type Site, type VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { Exists, SiteFlag, type VolumeType } from '../../../protocol/vl.js';
import type { Vos } from '../context.js';
import { failing, unless, VosError, type Complaint } from '../errors.js';

export const homeOf = (record: VldbRecord): Site | undefined => record.sites.find(({ flags }) => flags & SiteFlag.RW);
export const replicasOf = (record: VldbRecord): Site[] => record.sites.filter(({ flags }) => flags & SiteFlag.RO);
export const exists = (record: VldbRecord, type: VolumeType): boolean => (record.flags & Exists[type]) !== 0;

export function setExists(record: VldbRecord, type: VolumeType, value: boolean): void {
  record.flags = value ? record.flags | Exists[type] : record.flags & ~Exists[type];
}

export function dropSite(record: VldbRecord, site: Site): void {
  record.sites = record.sites.filter((each) => each !== site);
}

/** Which of the entry's volumes has this id. A copy that was made read-only has the same id for two. */
export function typeIn({ ids }: VldbRecord, id: number): VolumeType {
  return id === ids.ro ? 'ro' : id === ids.backup ? 'backup' : 'rw';
}

export function fetchRecord(vos: Vos, id: number, complaint?: Complaint): Promise<VldbRecord> {
  return vos
    .read(vl.recordById(id))
    .catch(failing(complaint ?? `Could not fetch the entry for volume ${id} from VLDB `));
}

/** Takes an id or a name. */
export function findRecord(vos: Vos, key: number | string): Promise<VldbRecord | undefined> {
  return vos.read(typeof key === 'number' ? vl.recordById(key) : vl.recordByName(key)).catch(unless(VlCode.NOENT));
}

/** Where the VLDB says that a volume is. For a replica, that is the first site in use. */
export async function locate(vos: Vos, id: number): Promise<{ record: VldbRecord; type: VolumeType; place: Place }> {
  const record = await fetchRecord(vos, id);
  const type = typeIn(record, id);
  const place = type === 'ro' ? replicasOf(record).find(({ flags }) => !(flags & SiteFlag.DONT_USE)) : homeOf(record);
  if (place) return { record, type, place };
  throw new VosError(`${type === 'ro' ? 'RO volume' : 'RW Volume'} is not found in VLDB entry for volume ${id}`);
}

/** Holds one page at a time. */
export async function* allRecords(vos: Vos, filter: vl.EntryFilter): AsyncGenerator<VldbRecord> {
  for (let start: number | undefined = 0; start !== undefined;) {
    const page: { records: VldbRecord[]; next?: number } = await vos
      .read(vl.listRecords(filter, start))
      .catch(failing('Could not access the VLDB for attributes'));
    yield* page.records;
    start = page.next;
  }
}

/** The address by which entries name a server that has several. */
export async function listedAddress(vos: Vos, address: string): Promise<string> {
  return (await vos.read(vl.findServer({ address })).catch(unless(VlCode.NOENT)))?.addresses[0] ?? address;
}

/** The one of `sites` that is at `place`, by whichever of its addresses the server is named. */
export async function siteAt<S extends Place>(
  vos: Vos,
  sites: (S | undefined)[],
  place: Place,
): Promise<S | undefined> {
  const candidates = sites.filter((site) => site?.partition === place.partition);
  const at = (address: string) => candidates.find((site) => site?.address === address);
  if (candidates.length === 0) return undefined;
  return at(place.address) ?? at(await listedAddress(vos, place.address));
}

/** Such as `fs1.example.org /vicepa`. */
export async function describePlace(vos: Vos, { address, partition }: Place): Promise<string> {
  return `${await vos.reporter.hostName(address)} ${partitionName(partition)}`;
}

/** The words that name a place in a command line. */
export const placeWords = ({ address, partition }: Place): string => `${address} ${partitionName(partition)}`;

/** The entry of a volume that has one site. */
export function newRecord(name: string, place: Place, ids: VldbRecord['ids'], type: 'rw' | 'ro' = 'rw'): VldbRecord {
  const site = { address: place.address, partition: place.partition, flags: type === 'rw' ? SiteFlag.RW : SiteFlag.RO };
  return { name, sites: [site], ids, cloneId: 0, flags: Exists[type] };
}

export async function addRecord(vos: Vos, record: VldbRecord): Promise<void> {
  const { name, ids } = record;
  const findOutcome = async () => ((await findRecord(vos, ids.rw))?.name === name ? { value: undefined } : undefined);
  await vos
    .change(vl.createRecord(record), findOutcome)
    .catch(failing(`Could not create a VLDB entry for the volume ${name} ${ids.rw}`));
}

/** Takes the read/write id. */
export function removeRecord(vos: Vos, id: number): Promise<void> {
  return vos.change(vl.deleteRecord(id), async () => ((await findRecord(vos, id)) ? undefined : { value: undefined }));
}
