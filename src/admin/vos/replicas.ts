/** A release's work on the servers of its replicas. A site that fails is reported, and the others go on. */
import type { Site } from '../../protocol/admin/vl-admin.js';
import { setIdsTypes, VolumeFlag, type VolumeIdentity } from '../../protocol/admin/volser.js';
import type { Vos } from './context.js';
import { failureCode, reasonOf } from './errors.js';
import { Transaction, UNFINISHED } from './transaction.js';
import { safelyBefore, send } from './transfer.js';
import { ctime } from './vldb/entry-text.js';
import { beginIfThere, deleteVolumeAt, inspect } from './volumes.js';

interface Target {
  site: Site;
  transaction: Transaction;
  /** From when it lacks changes, or 0 if it needs everything. */
  fromDate: number;
}

export class Replicas {
  readonly #vos: Vos;
  readonly #id: number;
  readonly #identity: VolumeIdentity;
  readonly #replacedAt: number;

  /** @param replacedAt a replica from before this date gets everything. */
  constructor(vos: Vos, id: number, identity: VolumeIdentity, replacedAt: number) {
    this.#vos = vos;
    this.#id = id;
    this.#identity = identity;
    this.#replacedAt = replacedAt;
  }

  /**
   * Sorts the sites that answer into those that serve readers and those that do not. Whatever is at one of the latter
   * may be half a release, so it is deleted.
   */
  async survey(sites: Site[], inUse: Site[]): Promise<{ empty: Site[]; serving: Site[] }> {
    const [empty, serving]: [Site[], Site[]] = [[], []];
    const unreachable = 'Failed to start a transaction on the RO volume.\n';
    // All at once, so that dead servers cost one wait between them.
    const answers = await Promise.all(
      sites.map((site) =>
        this.#trying(unreachable, async () => ({ site, volume: await inspect(this.#vos, site, this.#id) })),
      ),
    );
    for (const { site, volume } of answers.filter((answer) => answer !== undefined)) {
      if (inUse.includes(site) && (volume?.online || volume?.state === 'busy')) serving.push(site);
      else {
        await this.#trying('Failed to delete RO_DONTUSE site: ', async () => {
          if (volume) await deleteVolumeAt(this.#vos, site, this.#id, 'the unused RO');
          empty.push(site);
        });
      }
    }
    return { empty, serving };
  }

  /** Returns the sites that are now equal to the clone, and on line. */
  async update(clone: Transaction, sites: Site[]): Promise<Site[]> {
    const targets: Target[] = [];
    try {
      for (const site of sites) {
        await this.#trying('Failed to start a transaction on the RO volume.\n', () => this.#open(clone, site, targets));
      }
      const codes = await this.#trying('Release failed: ', () => this.#send(clone, targets));
      const done: Site[] = [];
      for (const [index, code] of (codes ?? []).entries()) {
        const { site, transaction } = targets[index]!;
        if (code !== 0) this.#vos.reporter.warn(`Failed to dump volume from clone to a ro site: ${reasonOf(code)}\n`);
        else
          await this.#trying('Failed to set flags on ro volume: ', () =>
            this.#close(transaction).then(() => done.push(site)),
          );
      }
      return done;
    } finally {
      // The server would put a replica on line even after a restore that failed.
      for (const { transaction } of targets) await transaction.abandon(UNFINISHED);
    }
  }

  async #open(clone: Transaction, site: Site, targets: Target[]): Promise<void> {
    const [vos, id] = [this.#vos, this.#id];
    const host = await vos.reporter.hostName(site.address);
    const existing = await beginIfThere(vos, site, id);
    const transaction = existing ?? (await Transaction.create(vos, site, id, this.#identity));
    const target = { site, transaction, fromDate: 0 };
    targets.push(target);
    if (!existing) return vos.note(`Creating new volume ${id} on replication site ${host}:  done\n`);
    vos.note(`Updating existing ro volume ${id} on ${host} ...\n`);
    const { creationDate, updateDate } = await existing.status();
    // A restore of an older dump may keep the volume's creation date, but it takes the last update back.
    const hasGoneBack = (await clone.status()).updateDate < updateDate;
    if (!hasGoneBack && this.#replacedAt <= safelyBefore(creationDate)) target.fromDate = safelyBefore(updateDate);
  }

  async #send(clone: Transaction, targets: Target[]): Promise<number[]> {
    const vos = this.#vos;
    const [first, ...others] = targets.map(({ transaction }) => transaction);
    if (!first) return [];
    const fromDate = Math.min(...targets.map((target) => target.fromDate));
    const hosts = await Promise.all(targets.map(({ site }) => vos.reporter.hostName(site.address)));
    const extent = fromDate === 0 ? 'entire volume' : `as of ${ctime(fromDate)}`;
    vos.note(`Starting ForwardMulti from ${this.#id} to ${this.#id} on ${hosts.join(' and ')} (${extent}).\n`);
    return send(vos, clone, fromDate, [first, ...others], this.#identity);
  }

  async #close(transaction: Transaction): Promise<void> {
    await transaction.status();
    await transaction.call(setIdsTypes(transaction.id, this.#identity, 0));
    await transaction.setFlags(VolumeFlag.ONLINE);
    await transaction.end();
  }

  /** Gives undefined if a server fails. */
  async #trying<T>(complaint: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const code = failureCode(error);
      if (code === undefined) throw error;
      this.#vos.reporter.warn(`${complaint}${reasonOf(code)}\n`);
      return undefined;
    }
  }
}
