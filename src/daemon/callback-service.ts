import { randomBytes } from 'node:crypto';
import type { Single } from '../lasting/state.js';
import { Abort } from '../protocol/errors.js';
import {
  CallbackOp,
  readBrokenFids,
  writeCapabilities,
  writeInterfaces,
  type CallbackHandler,
} from '../protocol/rxafscb.js';
import type { Fid } from '../protocol/status.js';
import { readUuid, type Uuid } from '../protocol/uuid.js';
import { XdrReader, XdrWriter } from '../protocol/xdr.js';
import { RxError, type PeerAddress } from '../rx/index.js';
import type { Vfs } from '../vfs/vfs.js';

const NOT_OUR_UUID = 1;

const newUuid = (): Uuid => randomBytes(16).toString('hex');

/**
 * The callback daemon: answers the file servers' breaks and probes. The server holds locks while it waits for us, so
 * nothing here waits for a call of our own.
 */
export class CallbackService {
  /**
   * Other addresses at which a server can call us back. By default there are none: it would assume port 7001 for each,
   * and the one that it sees us call from is enough.
   */
  addresses: string[] = [];
  readonly #vfs: Vfs;
  readonly #extraHandlers = new Map<number, CallbackHandler>();
  /**
   * New with each mount. A server that knew it would not tell us that it has forgotten its promises. It outlives a
   * restart, so that a server goes on sending breaks for what the kernel still has.
   */
  readonly #uuid: Single<Uuid>;

  constructor(vfs: Vfs) {
    this.#vfs = vfs;
    this.#uuid = vfs.lasting.single('uuid');
    this.#uuid.set(this.#uuid.get() ?? newUuid());
  }

  async answer(request: Buffer, from: PeerAddress): Promise<Buffer> {
    const args = new XdrReader(request);
    const results = new XdrWriter();
    await this.#answer(args.u32(), args, results, from);
    return results.finish();
  }

  get uuid(): Uuid {
    return this.#uuid.get()!;
  }

  /** Becomes a new client in the servers' eyes. */
  renewUuid(): void {
    this.#uuid.set(newUuid());
    for (const server of this.#vfs.servers.list('file')) {
      server.reconnect();
      this.#vfs.servers.distrust(server);
    }
  }

  handle(opcode: number, handler: CallbackHandler): void {
    this.#extraHandlers.set(opcode, handler);
  }

  /** The writer goes on once we answer, and may tell a process here to look. The waits are bounded. */
  async #break(fids: readonly Fid[]): Promise<void> {
    const vfs = this.#vfs;
    if (vfs.takingOver) await vfs.takingOver;
    for (const fid of fids) vfs.cache.status.breakCallback(vfs.volumes.withId(fid.volume), fid);
    await vfs.settle();
  }

  #answer(opcode: number, args: XdrReader, results: XdrWriter, from: PeerAddress): unknown {
    const vfs = this.#vfs;
    switch (opcode) {
      case CallbackOp.CallBack:
        return this.#break(readBrokenFids(args));
      case CallbackOp.InitCallBackState:
        return vfs.servers.forgotUs(from.address);
      case CallbackOp.InitCallBackState3:
        return vfs.servers.forgotUs(from.address, readUuid(args));
      case CallbackOp.Probe:
        return undefined;
      case CallbackOp.ProbeUuid:
        if (readUuid(args) !== this.uuid) throw new RxError(NOT_OUR_UUID);
        return undefined;
      case CallbackOp.WhoAreYou:
        return writeInterfaces(results, this.uuid, this.addresses);
      case CallbackOp.TellMeAboutYourself:
        return writeCapabilities(writeInterfaces(results, this.uuid, this.addresses));
      default: {
        const handler = this.#extraHandlers.get(opcode);
        if (!handler) throw new RxError(Abort.UNKNOWN_OPCODE);
        return handler(args, results);
      }
    }
  }
}
