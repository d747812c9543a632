/**
 * The calls that are on the wire, recorded so that the next serving process can end them if this one dies.
 *
 * A server keeps a file locked while it waits for the rest of a store, or for room to send the rest of a fetch, so those
 * calls are aborted. A call with a `label` is one whose outcome must be known. It is sent again under its own connection
 * and call number, which a server takes for a repeated packet: it runs the call if it has not, and else repeats its answer.
 *
 * A break that we have taken and not answered is answered by the next process. Its server would otherwise keep a writer
 * waiting for seconds, and then take us for dead and hold back the breaks of callbacks that it has granted meanwhile.
 */
import type { LastingState, Shelf, Slot, Values } from '../lasting/state.js';
import {
  RxError,
  type CallName,
  type EarlierCall,
  type Endpoint,
  type PeerAddress,
  type RxkadCredential,
} from '../rx/index.js';
import { decodeSecrets, encodeSecrets, type Encoded } from '../rx/rxkad/secrets.js';

export type Outcome = 'done' | 'refused' | 'unknown';

interface Labelled {
  call: EarlierCall;
  /** In base64. */
  request: string;
  credential?: Encoded<RxkadCredential>;
  outcome?: Outcome;
}

/** A server repeats an answer after a third of a second, and then at doubling intervals. */
const DEAD_MS = 5000;

const numbersOf = (port: number, { serviceId, securityIndex, epoch, cid, callNumber }: CallName): number[] => [
  port,
  serviceId,
  securityIndex,
  epoch,
  cid,
  callNumber,
];

function callOf({ numbers }: Slot, address: string): EarlierCall {
  const [port = 0, serviceId = 0, securityIndex = 0, epoch = 0, cid = 0, callNumber = 0] = numbers;
  return { address, port, serviceId, securityIndex, epoch, cid, callNumber };
}

export class UnfinishedCalls {
  readonly #plain: Shelf;
  readonly #labelled: Values<Labelled>;
  readonly #outcomes = new Map<string, Promise<Outcome>>();

  /**
   * It must be made once the endpoint has its services, and before it takes a packet, since it then aborts any old call
   * which it does not know.
   */
  constructor(endpoint: Endpoint, lasting: LastingState) {
    this.#plain = lasting.shelf('call');
    this.#labelled = lasting.values('labelledCall');
    for (const slot of this.#plain.takeInherited()) {
      endpoint.abandon(callOf(slot, slot.text));
      slot.drop();
    }
    const incoming = lasting.shelf('incomingCall');
    endpoint.recordIncoming((call, request) =>
      incoming.put(numbersOf(call.port, call), `${call.address} ${request.toString('base64')}`),
    );
    for (const slot of incoming.takeInherited()) {
      const [address = '', request = ''] = slot.text.split(' ');
      endpoint.resumeIncoming(callOf(slot, address), Buffer.from(request, 'base64'));
      slot.drop();
    }
    for (const [label, labelled] of this.#labelled.entries()) {
      this.#outcomes.set(label, this.#resume(endpoint, label, labelled));
    }
  }

  /** The record must be dropped when the call ends. */
  note({ address, port }: PeerAddress, name: CallName): Slot {
    return this.#plain.put(numbersOf(port, name), address);
  }

  /** The record stays until `forget`, which is for when the outcome has been recorded elsewhere. */
  noteLabelled(
    label: string,
    to: PeerAddress,
    name: CallName,
    request: readonly Buffer[],
    given?: RxkadCredential,
  ): void {
    const call = { address: to.address, port: to.port, ...name };
    const credential = given && { ...given, ...encodeSecrets(given) };
    this.#labelled.set(label, { call, request: Buffer.concat(request).toString('base64'), credential });
  }

  /** Must come before the reply is acknowledged, after which the server would not repeat it for the next process. */
  noteDone(label: string): void {
    const { call, request } = this.#labelled.get(label) ?? {};
    if (call && request) this.#labelled.set(label, { call, request, outcome: 'done' });
  }

  /** How the last process's call with this label has ended. Nothing if it had sent none. */
  outcomeOf(label: string): Promise<Outcome> | undefined {
    return this.#outcomes.get(label);
  }

  forget(label: string): void {
    this.#labelled.delete(label);
    this.#outcomes.delete(label);
  }

  /** The last process may have died between recording an outcome and `forget`. */
  forgetAllBut(labels: readonly string[]): void {
    for (const label of this.#outcomes.keys()) if (!labels.includes(label)) this.forget(label);
  }

  async #resume(endpoint: Endpoint, label: string, labelled: Labelled): Promise<Outcome> {
    if (labelled.outcome) return labelled.outcome;
    const { call, request, credential: kept } = labelled;
    const credential = kept && { ...kept, ...decodeSecrets(kept) };
    const options = { deadMs: DEAD_MS, onReply: () => this.noteDone(label) };
    const outcome = await endpoint.resume(call, credential, [Buffer.from(request, 'base64')], options).then(
      (): Outcome => 'done',
      (error: unknown) => (error instanceof RxError && error.remote && error.code > 0 ? 'refused' : 'unknown'),
    );
    if (this.#outcomes.has(label)) this.#labelled.set(label, { call, request, outcome });
    return outcome;
  }
}
