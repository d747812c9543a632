/** The calls that we make to a cell's protection database. A user's id is positive, and a group's negative. */
import { noResults, onceOnlyRpc, request, rpc, type Rpc } from '../rpc.js';
import { readChars, type XdrReader } from '../xdr.js';

export const PR_SERVICE = { port: 7002, id: 73 };

/** The opcodes, named as in OpenAFS's ptint.xg. */
const PrOp = {
  INewEntry: 500,
  AddToGroup: 503,
  NameToID: 504,
  IDToName: 505,
  Delete: 506,
  RemoveFromGroup: 507,
  NewEntry: 509,
  ListMax: 510,
  SetMax: 511,
  ListEntry: 512,
  ChangeEntry: 513,
  ListElements: 514,
  IsAMemberOf: 515,
  SetFieldsEntry: 516,
  ListOwned: 517,
  ListEntries: 521,
  ListSuperGroups: 530,
} as const;

export const PrCode = { PRNOENT: 267268, PRBADARG: 267273, PRNAMETOOLONG: 267282 } as const;

/** With the NUL that ends it. */
export const NAME_CHARS = 64;
/** What a name that is not in the database maps to. */
export const ANONYMOUS_ID = 32766;
export const ADMINISTRATORS_ID = -204;

/** `OPENAFS_MAXPRLIST`. */
const LIST_LIMIT = 500_000;
const IS_GROUP = 2;
const Listed = { users: 1, groups: 2 };
const FieldMask = { flags: 0xff, groupQuota: 1 << 31 };

export type EntryKind = 'user' | 'group';

export interface PrEntry {
  name: string;
  id: number;
  owner: number;
  creator: number;
  /** Who may see and change it. */
  flags: number;
  /** How many more groups it may create. */
  groupQuota: number;
  /** Of its members, or of the groups that it is in. */
  count: number;
}

export type EntryFields = Partial<Pick<PrEntry, 'flags' | 'groupQuota'>>;

export interface IdList {
  ids: number[];
  /** The server has left some out. */
  isCut: boolean;
}

const readName = (reply: XdrReader): string => readChars(reply, NAME_CHARS);

function readEntry(reply: XdrReader): PrEntry {
  const [flags, id, owner, creator, groupQuota] = [reply.i32(), reply.i32(), reply.i32(), reply.i32(), reply.i32()];
  const count = reply.skipWords(1).i32();
  return { name: readName(reply.skipWords(5)), id, owner, creator, flags, groupQuota, count };
}

const readIds = (reply: XdrReader): number[] => reply.array(LIST_LIMIT, () => reply.i32());
const readIdList = (reply: XdrReader): IdList => ({ ids: readIds(reply), isCut: reply.u32() !== 0 });
const kindFlag = (kind: EntryKind): number => (kind === 'group' ? IS_GROUP : 0);

/** Returns each name's id, or undefined where there is none. */
export function nameToId(names: readonly string[]): Rpc<(number | undefined)[]> {
  const args = request(PrOp.NameToID).u32(names.length);
  for (const name of names) args.words(Buffer.from(name.padEnd(NAME_CHARS, '\0'), 'latin1'));
  return rpc('NameToID', args, (reply) =>
    reply.array(names.length, () => reply.i32()).map((id) => (id === ANONYMOUS_ID ? undefined : id)),
  );
}

/** An id that is not in the database is named by its digits. */
export function idToName(ids: readonly number[]): Rpc<string[]> {
  return rpc('IDToName', request(PrOp.IDToName).u32(ids.length).words(ids), (reply) =>
    reply.array(ids.length, readName),
  );
}

/** Returns the id that the server chose. An owner of 0 is the caller. */
export function newEntry(name: string, kind: EntryKind, owner = 0): Rpc<number> {
  const args = request(PrOp.NewEntry).string(name).u32(kindFlag(kind)).u32(owner);
  return onceOnlyRpc('NewEntry', args, (reply) => reply.i32());
}

export function newEntryWithId(name: string, id: number, owner: number): Rpc<number> {
  return onceOnlyRpc('INewEntry', request(PrOp.INewEntry).string(name).u32(id).u32(owner), () => id);
}

export function deleteEntry(id: number): Rpc<undefined> {
  return onceOnlyRpc('Delete', request(PrOp.Delete).u32(id), noResults);
}

export function changeEntry(id: number, { name = '', owner = 0 }: { name?: string; owner?: number }): Rpc<undefined> {
  return onceOnlyRpc('ChangeEntry', request(PrOp.ChangeEntry).u32(id).string(name).u32(owner).u32(0), noResults);
}

export function setFields(id: number, { flags, groupQuota }: EntryFields): Rpc<undefined> {
  const mask = (flags === undefined ? 0 : FieldMask.flags) | (groupQuota === undefined ? 0 : FieldMask.groupQuota);
  const args = request(PrOp.SetFieldsEntry).words([id, mask, flags ?? 0, groupQuota ?? 0, 0, 0, 0]);
  return onceOnlyRpc('SetFieldsEntry', args, noResults);
}

export function addToGroup(member: number, group: number): Rpc<undefined> {
  return onceOnlyRpc('AddToGroup', request(PrOp.AddToGroup).u32(member).u32(group), noResults);
}

export function removeFromGroup(member: number, group: number): Rpc<undefined> {
  return onceOnlyRpc('RemoveFromGroup', request(PrOp.RemoveFromGroup).u32(member).u32(group), noResults);
}

/** Directly, or through other groups. */
export function isAMemberOf(member: number, group: number): Rpc<boolean> {
  return rpc('IsAMemberOf', request(PrOp.IsAMemberOf).u32(member).u32(group), (reply) => reply.u32() !== 0);
}

export function listEntry(id: number): Rpc<PrEntry> {
  return rpc('ListEntry', request(PrOp.ListEntry).u32(id), readEntry);
}

/** One page. The first starts at 0, and the last has no `next`. */
export function listEntries(
  { users, groups }: { users: boolean; groups: boolean },
  start: number,
): Rpc<{ entries: PrEntry[]; next?: number }> {
  const args = request(PrOp.ListEntries).words([(users ? Listed.users : 0) | (groups ? Listed.groups : 0), start]);
  return rpc('ListEntries', args, (reply) => {
    const [entries, next] = [reply.array(LIST_LIMIT, readEntry), reply.i32()];
    return { entries, next: next === -1 ? undefined : next };
  });
}

/** A group's members, or a user's groups. */
export function listElements(id: number): Rpc<IdList> {
  return rpc('ListElements', request(PrOp.ListElements).u32(id), readIdList);
}

/** The groups that a group is in. A server that was built without them does not know the opcode. */
export function listSuperGroups(id: number): Rpc<IdList> {
  return rpc('ListSuperGroups', request(PrOp.ListSuperGroups).u32(id), readIdList);
}

/** One page, as `listEntries`. The groups of owner 0 are the orphans. Old servers have no pages, and answer 1. */
export function listOwned(owner: number, start: number): Rpc<IdList & { next?: number }> {
  return rpc('ListOwned', request(PrOp.ListOwned).u32(owner).u32(start), (reply) => {
    const [ids, next] = [readIds(reply), reply.i32()];
    return { ids, isCut: next === 1, next: next === 0 || next === 1 ? undefined : next };
  });
}

/** The ids that were last given out. */
export function listMax(): Rpc<Record<EntryKind, number>> {
  return rpc('ListMax', request(PrOp.ListMax), (reply) => ({ user: reply.i32(), group: reply.i32() }));
}

export function setMax(kind: EntryKind, id: number): Rpc<undefined> {
  return onceOnlyRpc('SetMax', request(PrOp.SetMax).u32(id).u32(kindFlag(kind)), noResults);
}
