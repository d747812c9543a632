/** Reads a cell's users and groups. Names are bytes, held as latin1. */
import * as pr from '../../protocol/admin/pr.js';
import { Abort, malformed } from '../../protocol/errors.js';
import type { Rpc } from '../../protocol/rpc.js';
import { CodedError, codeOf } from '../errors.js';
import type { Database } from '../ubik.js';

const NAMES_IN_A_CALL = 1000;
/** OpenAFS prints an expanded list in the order of a hash table of this size. */
const HASH_SIZE = 1024;

/** The database holds names in lower case. Bytes outside ASCII have no case. */
export const folded = (name: string): string => name.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());

export function requireLegalLength(name: string): string {
  if (name.length >= pr.NAME_CHARS) throw new CodedError(pr.PrCode.PRNAMETOOLONG);
  return name;
}

export class Directory {
  readonly #database: Database;
  readonly #onCut: (id: number) => void;

  /** @param onCut told of an entry whose list the server has cut short. */
  constructor(database: Database, onCut: (id: number) => void) {
    this.#database = database;
    this.#onCut = onCut;
  }

  /** Undefined for a name that is not there. */
  async idsOf(names: readonly string[]): Promise<(number | undefined)[]> {
    return this.#translate(names.map(folded).map(requireLegalLength), pr.nameToId);
  }

  async requireId(name: string): Promise<number> {
    const [id] = await this.idsOf([name]);
    if (id === undefined) throw new CodedError(pr.PrCode.PRNOENT);
    return id;
  }

  /** An id that is not there is named by its digits. */
  namesOf(ids: readonly number[]): Promise<string[]> {
    return this.#translate(ids, pr.idToName);
  }

  entry(id: number): Promise<pr.PrEntry> {
    return this.#database.read(pr.listEntry(id));
  }

  /** False too if the server will not say. */
  async isAdministrator(id: number): Promise<boolean> {
    if (id === pr.ADMINISTRATORS_ID) return true;
    return this.#database.read(pr.isAMemberOf(id, pr.ADMINISTRATORS_ID)).catch(() => false);
  }

  async *entries(kinds: { users: boolean; groups: boolean }): AsyncGenerator<pr.PrEntry> {
    for (let start: number | undefined = 0; start !== undefined;) {
      const page: { entries: pr.PrEntry[]; next?: number } = await this.#database.read(pr.listEntries(kinds, start));
      if (page.next !== undefined && page.next <= start) throw malformed('list: its pages go round');
      yield* page.entries;
      start = page.next;
    }
  }

  /** A group's members, or a user's groups. */
  async membership(id: number): Promise<number[]> {
    return this.#idsIn(id, await this.#database.read(pr.listElements(id)));
  }

  /** The groups that a group is in. Undefined if the server keeps no groups in groups. */
  async supergroups(id: number): Promise<number[] | undefined> {
    try {
      return this.#idsIn(id, await this.#database.read(pr.listSuperGroups(id)));
    } catch (error) {
      if (codeOf(error) === Abort.UNKNOWN_OPCODE) return undefined;
      throw error;
    }
  }

  /** The users in a group and in the groups below it, or a user's groups and those above them. */
  async expandedMembership(id: number): Promise<number[]> {
    const isGroup = id < 0;
    const found = new Set<number>();
    const unread = [id];
    for (let next; (next = unread.pop()) !== undefined;) {
      const linked = isGroup || next === id ? await this.membership(next) : await this.supergroups(next);
      for (const each of linked ?? []) {
        if (each < 0 && !found.has(each)) unread.push(each);
        found.add(each);
      }
    }
    const bucket = (each: number): number => Math.abs(each) % HASH_SIZE;
    const wanted = [...found].filter((each) => each < 0 !== isGroup);
    return wanted.reverse().sort((a, b) => bucket(a) - bucket(b));
  }

  /** The groups of owner 0 are those whose owner has been deleted. */
  async owned(owner: number): Promise<number[]> {
    const starts = new Set([0]);
    const pages: number[][] = [];
    for (const start of starts) {
      const page = await this.#database.read(pr.listOwned(owner, start));
      pages.push(this.#idsIn(owner, page));
      if (page.next !== undefined) starts.add(page.next);
    }
    return pages.flat();
  }

  /** The ids that were last given out. */
  highestIds(): Promise<Record<pr.EntryKind, number>> {
    return this.#database.read(pr.listMax());
  }

  #idsIn(id: number, { ids, isCut }: pr.IdList): number[] {
    if (isCut) this.#onCut(id);
    return ids;
  }

  async #translate<From, To>(items: readonly From[], call: (some: From[]) => Rpc<To[]>): Promise<To[]> {
    const results: To[] = [];
    for (let at = 0; at < items.length; at += NAMES_IN_A_CALL) {
      results.push(...(await this.#database.read(call(items.slice(at, at + NAMES_IN_A_CALL)))));
    }
    if (results.length !== items.length) throw malformed('reply: names and ids differ in number');
    return results;
  }
}
