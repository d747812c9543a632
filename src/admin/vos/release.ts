/**
 * Brings a volume's replicas up to date: clones it, and sends each of them what the clone has that it lacks.
 *
 * The flags of the entry's sites mean what they do to OpenAFS, so either vos can go on from where the other stopped.
 * - A site is marked DONT_USE before its data is touched. Clients leave it alone, and if the mark is still there at the
 *   next release, the site gets everything afresh.
 * - A site that has the new version is marked NEW_RELEASE, and those that lack it DONT_USE, so no client mixes the two.
 * - The last site in use is never touched. The clone stands in for it as a replica, until it is back.
 */
import { partitionName } from '../../protocol/admin/partition.js';
import { newVolumeIds, type Site, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import { Attach, setIdsTypes, VolserCode, VolumeFlag, type VolumeIdentity } from '../../protocol/admin/volser.js';
import { SITE_LIMIT, SiteFlag, SUFFIXES } from '../../protocol/vl.js';
import type { Vos } from './context.js';
import { failing, refusal } from './errors.js';
import { NAME_LIMIT } from './names.js';
import { Replicas } from './replicas.js';
import { withTransaction } from './transaction.js';
import { describePlace, dropSite, homeOf, placeWords, replicasOf, setExists } from './vldb/entries.js';
import { withLock, type EntryLock } from './vldb/entry-lock.js';
import { noteEntry } from './vldb/entry-text.js';
import { cloneVolume, deleteVolumeAt, discardVolume, inspect } from './volumes.js';

/** A clone that is not a replica for good has this name, which is how a later release knows a stand-in. */
const TEMPORARY_NAME = 'readonly-clone-temp';
const HIDDEN = SiteFlag.RO | SiteFlag.DONT_USE;

const isNew = ({ flags }: Site): boolean => (flags & SiteFlag.NEW_RELEASE) !== 0;

/** The sites to which clients are sent. */
function sitesInUse(record: VldbRecord): Site[] {
  const shown = replicasOf(record).filter(({ flags }) => !(flags & SiteFlag.DONT_USE));
  return shown.some(isNew) ? shown.filter(isNew) : shown;
}

/** @param force sends everything to every site. */
export function releaseVolume(vos: Vos, id: number, force: boolean): Promise<void> {
  const complaint = `Could not lock the VLDB entry for the volume ${id}.`;
  return withLock(vos, { id, purpose: 'release', complaint }, async (lock) => {
    const { record } = lock;
    await noteEntry(vos, record);
    const home = homeOf(record);
    if (record.name.length > NAME_LIMIT) {
      throw refusal(VolserCode.BADOP, `Volume name ${record.name} is too long, rename before releasing.`);
    }
    if (!home) throw refusal(VolserCode.NOVOL, 'There is no RW volume ');
    if (replicasOf(record).length === 0) {
      throw refusal(VolserCode.BADOP, `Volume ${id} has no replicas - release operation is meaningless!`);
    }
    vos.note(`This is a complete release of volume ${id}${force ? ' (forced)' : ''}\n`);
    await new Release(vos, lock, home).run(force);
  });
}

class Release {
  readonly #vos: Vos;
  readonly #lock: EntryLock;
  readonly #record: VldbRecord;
  readonly #home: Site;
  /** The site that the clone itself serves, if any. */
  #local: Site | undefined;
  #isStandIn = false;

  constructor(vos: Vos, lock: EntryLock, home: Site) {
    this.#vos = vos;
    this.#lock = lock;
    this.#record = lock.record;
    this.#home = home;
    this.#local = replicasOf(lock.record).find((site) => placeWords(site) === placeWords(home));
  }

  async run(force: boolean): Promise<void> {
    const record = this.#record;
    await this.#startAfresh();
    const inUse = sitesInUse(record);
    await this.#clearOldClone(inUse);
    try {
      const replacedAt = await this.#vos.atomically(() => this.#makeClone());
      const remote = replicasOf(record).filter((site) => site !== this.#local);
      const replicas = new Replicas(this.#vos, record.ids.ro, this.#identity(), force ? Infinity : replacedAt);
      const { empty, serving } = await replicas.survey(remote, inUse);
      await this.#update(replicas, empty, []);
      while (serving.length > 0) {
        // Clients that have yet to hear of the new sites need some of the old ones to stay up.
        const batch = serving.splice(0, record.sites.some(isNew) ? Math.ceil(remote.length / 2) : 1);
        await this.#update(replicas, batch, serving);
      }
    } catch (error) {
      if (record.sites.some(isNew)) this.#vos.reporter.warn('vos: the release is unfinished; run it again\n');
      throw error;
    } finally {
      await this.#dropTemporaryClone();
    }
    await this.#finish();
  }

  #identity(name = this.#record.name + SUFFIXES.ro): VolumeIdentity {
    return { name, type: 'ro', parentId: this.#record.ids.rw, cloneId: 0 };
  }

  /** Drops the marks of a release that stopped, which are about to become untrue, and keeps the same sites in use. */
  async #startAfresh(): Promise<void> {
    const record = this.#record;
    if (record.ids.ro !== 0 && !record.sites.some(isNew)) return;
    const complaint = `Cant allocate ID for RO volume of ${record.name}`;
    record.ids.ro ||= await this.#vos.change(newVolumeIds(1)).catch(failing(complaint));
    const inUse = sitesInUse(record);
    for (const site of replicasOf(record)) site.flags = inUse.includes(site) ? SiteFlag.RO : HIDDEN;
    this.#home.flags = SiteFlag.RW;
    await this.#lock.save();
  }

  async #clearOldClone(inUse: Site[]): Promise<void> {
    const clone = await inspect(this.#vos, this.#home, this.#record.ids.ro);
    if (!clone) return;
    if (inUse.some((site) => site === this.#local)) {
      this.#isStandIn = clone.name === TEMPORARY_NAME && replicasOf(this.#record).length > 1;
    } else {
      await deleteVolumeAt(this.#vos, this.#home, clone.id, 'the', clone.online ? inUse[0]?.address : undefined);
    }
  }

  /** Returns when the read/write volume was made, or last replaced by a restore. */
  async #makeClone(): Promise<number> {
    const { ids } = this.#record;
    const isPermanent = this.#local && !this.#isStandIn;
    const identity = this.#identity(isPermanent ? undefined : TEMPORARY_NAME);
    const role = isPermanent ? 'permanent RO' : 'temporary RO';
    const { creationDate } = await cloneVolume(this.#vos, this.#home, ids.rw, { ...identity, id: ids.ro, role });
    if (this.#local) {
      await this.#putCloneOnline(identity);
      await this.#publish([this.#local]);
    }
    return creationDate;
  }

  #putCloneOnline(identity: VolumeIdentity): Promise<void> {
    return withTransaction(this.#vos, this.#home, this.#record.ids.ro, Attach.OFFLINE, async (clone) => {
      // Cloning again gives it a replica's name.
      if (this.#isStandIn) await clone.call(setIdsTypes(clone.id, identity, 0));
      await clone.setFlags(VolumeFlag.ONLINE);
    });
  }

  /** @param others the sites that still serve the old version, and are not in `batch`. */
  async #update(replicas: Replicas, batch: Site[], others: Site[]): Promise<void> {
    if (batch.length === 0) return;
    const vos = this.#vos;
    await vos.atomically(async () => {
      const inUse = sitesInUse(this.#record);
      const isInUse = batch.some((site) => inUse.includes(site));
      if (isInUse && others.length === 0 && !this.#local) await this.#addStandIn();
      const done = await withTransaction(vos, this.#home, this.#record.ids.ro, Attach.BUSY, async (clone) => {
        if (batch.some(({ flags }) => flags !== HIDDEN)) {
          for (const site of batch) site.flags = HIDDEN;
          await this.#lock.save();
        }
        return replicas.update(clone, batch);
      });
      if (done.length > 0) await this.#publish(done);
    });
  }

  async #addStandIn(): Promise<void> {
    if (this.#record.sites.length === SITE_LIMIT) return;
    await this.#putCloneOnline(this.#identity(TEMPORARY_NAME));
    this.#isStandIn = true;
    this.#local = { ...this.#home, flags: SiteFlag.RO };
    this.#record.sites.push(this.#local);
    await this.#publish([this.#local]);
  }

  async #publish(sites: Site[]): Promise<void> {
    const record = this.#record;
    for (const site of replicasOf(record)) {
      site.flags = isNew(site) || sites.includes(site) ? SiteFlag.RO | SiteFlag.NEW_RELEASE : HIDDEN;
    }
    this.#home.flags = SiteFlag.RW | SiteFlag.NEW_RELEASE;
    record.cloneId = record.ids.ro;
    setExists(record, 'ro', true);
    await this.#vos.step(`Replacing VLDB entry for ${record.name}`, () => this.#lock.save());
  }

  async #dropTemporaryClone(): Promise<void> {
    const [vos, record, standIn] = [this.#vos, this.#record, this.#local];
    if (!standIn) return discardVolume(vos, this.#home, record.ids.ro, 'the temporary RO');
    if (!this.#isStandIn) return;
    const successor = sitesInUse(record).find((site) => site !== standIn);
    if (!successor) {
      const where = await describePlace(vos, standIn);
      return vos.reporter.warn(`vos: a replica on ${where} serves readers until a release reaches another site\n`);
    }
    await vos.undo(`remove the temporary replica at ${placeWords(standIn)}`, undefined, async () => {
      dropSite(record, standIn);
      await this.#lock.save();
      // Its readers hold callbacks that no later release would break.
      await deleteVolumeAt(vos, standIn, record.ids.ro, 'the temporary RO', successor.address);
    });
  }

  async #finish(): Promise<void> {
    const [vos, record] = [this.#vos, this.#record];
    const missed = replicasOf(record).filter((site) => !isNew(site));
    if (missed.length > 0) {
      let complaint = `The volume ${record.ids.rw} could not be released to the following ${missed.length} sites:`;
      for (const { address, partition } of missed) {
        complaint += `\n\t${(await vos.reporter.hostName(address)).padStart(35)} ${partitionName(partition)}`;
      }
      throw refusal(VolserCode.BADRELEASE, complaint);
    }
    for (const site of record.sites) site.flags &= ~SiteFlag.NEW_RELEASE;
    record.cloneId = 0;
    await vos.uninterrupted(() => vos.step('updating VLDB', () => this.#lock.commit()));
  }
}
