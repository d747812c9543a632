/** A volume server's transaction. One that nobody ends keeps its volume from clients for ten minutes. */
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Place } from '../../protocol/admin/vl-admin.js';
import { monitor } from '../../protocol/admin/volser-reports.js';
import * as volser from '../../protocol/admin/volser.js';
import { VolserCode, VolumeFlag, type VolumeIdentity, type VolumeStatus } from '../../protocol/admin/volser.js';
import type { Rpc } from '../../protocol/rpc.js';
import type { Vos } from './context.js';
import { failing, failureCode, indented, refusal, type Complaint } from './errors.js';
import { suggestEndingTransactions } from './leftovers.js';

/** Even listing a volume takes a transaction for a moment, so a busy one is tried again. */
const BUSY_PAUSES_MS = [50, 200, 750, 2000];

/** The flags of a volume that is not whole. It stays off line, and a salvage or a lapsed transaction deletes it. */
export const UNFINISHED = VolumeFlag.DELETE_ON_SALVAGE | VolumeFlag.OUT_OF_SERVICE;

export class Transaction {
  readonly #vos: Vos;
  #isOpen = true;

  private constructor(
    vos: Vos,
    readonly place: Place,
    readonly volume: number,
    readonly id: number,
  ) {
    this.#vos = vos;
  }

  /** Fails with VNOVOL if the volume is not there. @param attach one of `Attach`. */
  static begin(vos: Vos, place: Place, volume: number, attach: number, complaint?: Complaint): Promise<Transaction> {
    return Transaction.#open(vos, place, volume, volser.transCreate(volume, place.partition, attach)).catch(
      failing(complaint ?? indented(`Failed to start transaction on ${volume}`)),
    );
  }

  /** On a new, empty volume. It gets a root directory only if `parentId` is not its own id. */
  static create(vos: Vos, place: Place, volume: number, identity: VolumeIdentity): Promise<Transaction> {
    return Transaction.#open(vos, place, volume, volser.createVolume(place.partition, volume, identity)).catch(
      failing(indented(`Failed to create the volume ${identity.name} ${volume} `)),
    );
  }

  static async #open(vos: Vos, place: Place, volume: number, rpc: Rpc<number>): Promise<Transaction> {
    for (let tries = 0; ; tries++) {
      try {
        return new Transaction(vos, place, volume, await vos.call(place.address, rpc));
      } catch (error) {
        if (failureCode(error) !== VolserCode.VOLBUSY) throw error;
        if (tries === BUSY_PAUSES_MS.length) {
          await suggestEndingTransactions(vos, [place.address], [volume], place.partition);
          throw error;
        }
      }
      await vos.cancellable((signal) => sleep(BUSY_PAUSES_MS[tries], undefined, { signal }));
    }
  }

  /** @param rpc made with this transaction's `id`. */
  call<T>(rpc: Rpc<T>, complaint?: Complaint): Promise<T> {
    const { address } = this.place;
    const fallback = indented(`${rpc.name} failed for the volume ${this.volume} on ${address}`);
    return this.#vos.call(address, rpc).catch(failing(complaint ?? fallback));
  }

  /** Also makes sure that the id is still ours: a server that restarts gives out the same ids again. */
  async status(): Promise<VolumeStatus> {
    const status = await this.call(volser.getStatus(this.id));
    if (status.id === this.volume) return status;
    throw refusal(constants.errno.ENOENT, indented(`The server has lost the transaction on the volume ${this.volume}`));
  }

  /** @param flags of `VolumeFlag`. */
  setFlags(flags: number): Promise<void> {
    return this.call(volser.setFlags(this.id, flags), indented(`Could not set flags on volume ${this.volume} `));
  }

  /** @param movedTo a server to which the volume's clients should turn. */
  async deleteVolume(movedTo?: string): Promise<void> {
    await this.status();
    await this.#vos.uninterrupted(async () => {
      // If the server dies halfway, its salvager finishes the job.
      await this.setFlags(UNFINISHED);
      if (movedTo) await this.call(volser.setForwarding(this.id, movedTo));
      await this.call(volser.deleteVolume(this.id), indented(`Could not delete volume ${this.volume}`));
    });
  }

  /** Does nothing the second time. */
  async end(): Promise<void> {
    if (!this.#isOpen) return;
    const complaint = indented(`Could not end transaction on the volume ${this.volume}`);
    const code = await this.#vos.uninterrupted(() => this.call(volser.endTrans(this.id), complaint));
    this.#isOpen = false;
    if (code !== 0) throw refusal(code, complaint);
  }

  /** Ends it after a failure, if the server still has it, and never rejects. @param flags to leave the volume with. */
  async abandon(flags?: number): Promise<void> {
    if (!this.#isOpen) return;
    const { address } = this.place;
    await this.#vos.undo(`end the transaction on volume ${this.volume} at ${address}`, undefined, async () => {
      const running = await this.#vos.ask(address, monitor());
      if (!running.some(({ id, volume }) => id === this.id && volume === this.volume)) return;
      // A volume that has been deleted takes no flags.
      if (flags !== undefined) await this.setFlags(flags).catch(() => undefined);
      await this.end();
    });
    this.#isOpen = false;
  }

  /** Ends the transaction when `work` does, however that is. */
  async during<T>(work: (transaction: this) => Promise<T>): Promise<T> {
    try {
      const result = await work(this);
      await this.end();
      return result;
    } finally {
      await this.abandon();
    }
  }
}

/** Runs `work` in a transaction of its own. */
export async function withTransaction<T>(
  vos: Vos,
  place: Place,
  volume: number,
  attach: number,
  work: (transaction: Transaction) => Promise<T>,
): Promise<T> {
  return (await Transaction.begin(vos, place, volume, attach)).during(work);
}
