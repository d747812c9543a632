/** `syncvldb` enters what a server has, and `syncserv` strikes out what it lacks. Neither changes a volume. */
import { isDeepStrictEqual } from 'node:util';
import { partitionName } from '../../../protocol/admin/partition.js';
import { newVolumeIds, type EntryFilter, type Place, type VldbRecord } from '../../../protocol/admin/vl-admin.js';
import { listVolumes, PLAIN, type VolumeSummary } from '../../../protocol/admin/volser-reports.js';
import { VolserCode } from '../../../protocol/admin/volser.js';
import { CodedError } from '../../errors.js';
import type { Vos } from '../context.js';
import { failing, failureCode, reasonOf, VosError } from '../errors.js';
import { baseName, isNumber } from '../names.js';
import { inspect } from '../volumes.js';
import { admit, verifyHome, verifyReplicas, type Orphaned } from './corrections.js';
import { addRecord, allRecords, describePlace, findRecord } from './entries.js';
import { withLock } from './entry-lock.js';
import { entryText } from './entry-text.js';

const RULE = '_______________________________\n';
/** The read/write volume comes first, since it has the true name. */
const TYPE_ORDER = ['rw', 'backup', 'ro'];

type Correction = (record: VldbRecord, orphaned: Orphaned) => Promise<void>;

/** An entry that does not exist is undefined. */
export type OnChange = (before: VldbRecord | undefined, after: VldbRecord | undefined) => Promise<void>;

const parentOf = ({ type, id, parentId }: VolumeSummary): number => (type === 'rw' ? id : parentId);

/** One run of either command. */
export class Sync {
  readonly #vos: Vos;
  readonly #isDryRun: boolean;
  readonly #onChange: OnChange | undefined;
  readonly #totals = { entries: 0, failed: 0, changed: 0 };
  #highestId = 0;

  constructor(vos: Vos, isDryRun: boolean, onChange?: OnChange) {
    this.#vos = vos;
    this.#isDryRun = isDryRun;
    this.#onChange = onChange;
  }

  /** Checks the entries that name a server. */
  async entries(filter: EntryFilter): Promise<void> {
    const vos = this.#vos;
    vos.note('Processing VLDB entries ...\n');
    for await (const record of allRecords(vos, filter)) {
      const number = this.#totals.entries + 1;
      vos.note(`Processing VLDB entry ${number} ...\n`);
      const isDone = await this.#count(number, () => this.#showing(record, () => this.#verify(record)));
      if (!isDone) vos.reporter.warn(`Could not process VLDB entry for volume ${record.name}\n`);
    }
    this.#noteTotals();
    if (this.#totals.failed > 0) throw new CodedError(VolserCode.FAILEDOP);
  }

  /** Enters the volumes at some partitions of a server. */
  async volumes(places: Place[]): Promise<void> {
    const vos = this.#vos;
    vos.note('Processing volume entries ...\n');
    for (const place of places) {
      const host = await vos.reporter.hostName(place.address);
      const failedBefore = this.#totals.failed;
      for (const [index, volume] of (await this.#volumesAt(place)).entries()) {
        const where = await describePlace(vos, place);
        vos.note(`Processing volume entry ${index + 1}: ${volume.name} (${volume.id}) on server ${where}...\n`);
        await this.#count(index + 1, async () => {
          const record = await findRecord(vos, parentOf(volume));
          return this.#showing(record, () => this.#enter(record, volume, place));
        });
      }
      if (this.#totals.failed === failedBefore) continue;
      vos.reporter.warn(`Could not process entries on server ${host} partition ${partitionName(place.partition)}\n`);
    }
    this.#noteTotals();
    await this.#reserveIds();
  }

  /** Does both for one entry, looking for its volumes at `places`. */
  async oneVolume(name: string, places: Place[]): Promise<void> {
    const vos = this.#vos;
    const before = await findRecord(vos, name);
    vos.note(`Processing VLDB entry ${name} ...\n`);
    await this.#showing(before, async () => {
      let record = before && (await this.#verify(before));
      // The set grows as each volume that is found names others.
      const ids = new Set([isNumber(name) ? Number(name) : 0, ...Object.values(before?.ids ?? {})]);
      for (const id of ids) {
        for (const place of id === 0 ? [] : places) {
          const volume = await inspect(vos, place, id).catch(failing('Could not query server'));
          if (volume?.state !== 'ok') continue;
          record = await this.#enter(record ?? (await findRecord(vos, parentOf(volume))), volume, place);
          for (const other of Object.values(record?.ids ?? {})) ids.add(other);
        }
      }
      return record;
    });
    await this.#reserveIds();
    vos.note('...done entry\n');
  }

  async #volumesAt({ address, partition }: Place): Promise<VolumeSummary[]> {
    const volumes: VolumeSummary[] = [];
    const listing = listVolumes(PLAIN, partition, false, (volume) => {
      if (volume.state === 'ok' && volume.type) volumes.push(volume);
    });
    await this.#vos.ask(address, listing).catch(failing('Could not fetch the list of volumes from the server'));
    const rank = ({ type }: VolumeSummary): number => TYPE_ORDER.indexOf(type!);
    return volumes.sort((a, b) => parentOf(b) - parentOf(a) || rank(a) - rank(b) || b.id - a.id);
  }

  #verify(record: VldbRecord): Promise<VldbRecord | undefined> {
    return this.#amend(record, async (draft) => {
      await verifyHome(this.#vos, draft);
      await verifyReplicas(this.#vos, draft);
    });
  }

  async #enter(listed: VldbRecord | undefined, volume: VolumeSummary, place: Place): Promise<VldbRecord | undefined> {
    if (await this.#hasOwnEntry(volume, listed)) return listed;
    const ids = { rw: parentOf(volume), ro: 0, backup: 0 };
    const blank = { name: baseName(volume.name), sites: [], ids, cloneId: 0, flags: 0 };
    const record = await this.#amend(listed ?? blank, (draft, orphaned) =>
      admit(this.#vos, draft, volume, place, orphaned),
    );
    this.#highestId = Math.max(this.#highestId, ...Object.values(record?.ids ?? {}));
    return record;
  }

  /** Such a clone, like the copy that a killed restore leaves, is not its parent's replica or backup. */
  async #hasOwnEntry(volume: VolumeSummary, listed: VldbRecord | undefined): Promise<boolean> {
    const { id, type } = volume;
    if (id === parentOf(volume) || id === listed?.ids[type!]) return false;
    return (await findRecord(this.#vos, id))?.ids.rw === id;
  }

  /**
   * Returns the corrected entry, or nothing if it is gone. Most need no change, so the correction is tried without the
   * lock first. An entry with no sites is one that the VLDB lacks.
   */
  async #amend(before: VldbRecord, correct: Correction): Promise<VldbRecord | undefined> {
    const vos = this.#vos;
    const unlessEmpty = (record: VldbRecord) => (record.sites.length > 0 ? record : undefined);
    const draft = structuredClone(before);
    await correct(draft, async (what, place, instead) => {
      const where = await describePlace(vos, place);
      vos.reporter.warn(`*** Warning: Orphaned ${what} exists on ${where}\n    VLDB reports ${instead}\n`);
    });
    if (this.#isDryRun || isDeepStrictEqual(draft, before)) return unlessEmpty(draft);
    if (before.sites.length === 0) {
      await addRecord(vos, draft);
      return draft;
    }
    const id = before.ids.rw;
    return withLock(vos, { id, purpose: 'delete', complaint: `Could not lock VLDB entry for ${id}` }, async (lock) => {
      await correct(lock.record, () => Promise.resolve());
      await (lock.record.sites.length > 0 ? lock.commit() : lock.remove());
      return unlessEmpty({ ...lock.record, flags: draft.flags });
    });
  }

  /** Under -verbose, shows an entry before and after. Returns whether it changed. */
  async #showing(before: VldbRecord | undefined, work: () => Promise<VldbRecord | undefined>): Promise<boolean> {
    const vos = this.#vos;
    vos.note(`${RULE}\n-- status before -- \n${before ? await entryText(vos, before) : '\n**does not exist**\n'}\n`);
    const after = await work();
    const isChanged = !isDeepStrictEqual(after, before);
    const text = !isChanged ? '\n**no change**\n' : after ? await entryText(vos, after) : '\n**entry deleted**\n';
    vos.note(`-- status after --\n${text}\n${RULE}`);
    if (isChanged) await this.#onChange?.(before, after);
    return isChanged;
  }

  /** Reports a failure of the servers and goes on. Returns whether there was none. */
  async #count(number: number, work: () => Promise<boolean>): Promise<boolean> {
    this.#totals.entries++;
    try {
      if (await work()) this.#totals.changed++;
      this.#vos.note(`...done entry ${number}\n\n`);
      return true;
    } catch (error) {
      const code = failureCode(error);
      if (code === undefined) throw error;
      this.#totals.failed++;
      this.#vos.reporter.warn(`${error instanceof VosError ? error.message : reasonOf(code)}\n`);
      this.#vos.note(`\n${RULE}...error encountered\n\n`);
      return false;
    }
  }

  #noteTotals(): void {
    const { entries, failed, changed } = this.#totals;
    const verb = this.#isDryRun ? 'Would change' : 'Changed';
    this.#vos.note(`Total entries: ${entries}, Failed to process ${failed}, ${verb} ${changed}\n`);
  }

  /** Keeps the VLDB from giving out an id that was found in use. */
  async #reserveIds(): Promise<void> {
    if (this.#isDryRun || this.#highestId === 0) return;
    const reserve = (count: number) =>
      this.#vos
        .change(newVolumeIds(count))
        .catch(failing('Could not get the highest allocated volume id from the VLDB'));
    const next = await reserve(0);
    if (this.#highestId >= next) await reserve(this.#highestId - next + 1);
  }
}
