/** What a failed try says of the site that it went to. The codes are sorted as in `afs_Analyze` and kAFS's `rotate.c`. */
import { Abort, AfsError, errorOfAbort, isUbikError, rxkadReason } from '../protocol/errors.js';
import type { Rpc } from '../protocol/rpc.js';
import { RxCode, RxError, StalledHandshakeError } from '../rx/index.js';
import type { Trouble, TroubleKind } from './servers/health.js';
import { isBrokenOff, NotSentError, type Server } from './servers/server.js';
import type { Identity } from './tokens.js';

/** A file server gives all of these before it has changed anything. */
const TURNED_AWAY = new Map<number, TroubleKind>([
  [Abort.VBUSY, 'busy'],
  [Abort.VRESTARTING, 'busy'],
  [Abort.VNOSERVICE, 'busy'],
  [Abort.VMOVED, 'absent'],
  [Abort.VNOVOL, 'absent'],
  [Abort.VOFFLINE, 'absent'],
  [Abort.VSALVAGE, 'absent'],
  [Abort.NO_PROTECTION_SERVER, 'absent'],
]);
const LOST_CODES: number[] = [
  RxCode.CallDead,
  RxCode.CallTimeout,
  RxCode.MessageSize,
  RxCode.UserAbort,
  // From a server that is starting: its port is open, and its service is not yet there.
  RxCode.InvalidOperation,
];

export interface Verdict extends Trouble {
  /** Unless this is so, the call has certainly not run. */
  readonly mayHaveRun: boolean;
}

/** Whether a code in one entry of a bulk reply is about the site, and not about that entry's file. */
export const isAboutSite = (code: number): boolean => TURNED_AWAY.has(code) || code < 0;

export function silenceOf(name: string): Trouble {
  return { kind: 'silent', error: new AfsError('ETIMEDOUT', `no server for ${name} is answering`) };
}

/** Returns nothing if the failure is the server's proper answer to the call. `name` is the volume's or the cell's. */
export function verdictOn(
  error: unknown,
  { server, identity, rpc, name }: { server: Server; identity: Identity; rpc: Rpc<unknown>; name: string },
): Verdict | undefined {
  const verdict = (kind: TroubleKind, mayHaveRun: boolean, why: AfsError): Verdict => ({
    kind,
    mayHaveRun,
    error: why,
  });
  const lost = (mayHaveRun: boolean): Verdict =>
    server.isDown
      ? { ...silenceOf(name), mayHaveRun }
      : verdict('lost', mayHaveRun, new AfsError('ETIMEDOUT', `the server of ${name} keeps losing the call`));

  if (error instanceof NotSentError) {
    return error.cause instanceof StalledHandshakeError ? verdict('stalled', false, stalled(identity)) : lost(false);
  }
  if (error instanceof StalledHandshakeError) return verdict('stalled', true, stalled(identity));
  if (error instanceof AfsError) return verdict('faulty', true, error);
  if (!(error instanceof RxError)) return undefined;

  const { code, remote } = error;
  const tokenFault = remote && identity.credential && rxkadReason(code);
  if (tokenFault) return verdict('refused', false, new AfsError('EACCES', tokenFault));
  if (code === Abort.VICETOKENDEAD) return verdict('lost', false, errorOfAbort(code));
  const turnedAway = server.kind === 'file' ? TURNED_AWAY.get(code) : isUbikError(code) ? 'absent' : undefined;
  if (turnedAway) return verdict(turnedAway, false, errorOfAbort(code));
  if (code === RxCode.CallTimeout && !remote) return { ...slownessOf(rpc), mayHaveRun: true };
  if (!isBrokenOff(error))
    return errorOfAbort(code).code === 'EIO' ? verdict('faulty', true, errorOfAbort(code)) : undefined;
  if (LOST_CODES.includes(code) || server.kind === 'vl') return lost(true);
  return verdict('faulty', true, new AfsError('EIO', `${rpc.name} at ${server.address} broke off with code ${code}`));
}

export function slownessOf({ name }: Rpc<unknown>): Trouble {
  return { kind: 'slow', error: new AfsError('ETIMEDOUT', `the server is alive, but is not getting on with ${name}`) };
}

function stalled({ credential }: Identity): AfsError {
  const size = `a ticket of ${credential!.ticket.length} bytes`;
  return new AfsError('ETIMEDOUT', `it never arrives. The network may drop the IP fragments that ${size} is sent in`);
}
