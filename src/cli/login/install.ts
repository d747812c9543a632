/** The last steps of a login, which `aklog` and `klog` share. */
import { tokenOf, type CellTicket, type LoginCell } from '../../cell/login.js';
import type { Token } from '../../cell/tokens.js';
import type { Call } from '../../control/operations.js';
import { encodeSecrets } from '../../rx/rxkad/secrets.js';

export interface Reporter {
  /** For `aklog -d`. */
  trace(text: string): void;
  warn(text: string): void;
  /** No protection server answered. The token is good all the same. */
  noteSilence?(text: string): void;
}

export const NO_SETPAG = "-setpag cannot change a running shell's PAG. Run pagsh, and log in inside it.";

export function setToken(call: Call, { sessionKey, ticket, ...rest }: Token): Promise<void> {
  return call('setToken', { ...rest, ...encodeSecrets({ sessionKey, ticket }) });
}

/** A lapsed token is the commonest cause of a rescue, and a login is the moment at which it can be retried. */
export async function mentionRescues(call: Call, report: Pick<Reporter, 'warn'>): Promise<void> {
  // The login has worked, whatever becomes of this. Held writes need no help.
  const count = (await call('listRescues').catch(() => [])).filter(({ held }) => !held).length;
  if (count === 0) return;
  const subject = count === 1 ? '1 rescued write waits' : `${count} rescued writes wait`;
  report.warn(`${subject} to be stored. See "fs rescue", then "fs rescue retry -all".`);
}

/** The user's AFS ID, or 0 if it cannot be had. A user from another realm is registered at first login. */
export async function findViceId(cell: LoginCell, { ticket, userName }: CellTicket, report: Reporter): Promise<number> {
  const { isUnanswered, lookUpUser, registerUser } = await import('./protection.js');
  report.trace(`About to resolve name ${userName} to id in cell ${cell.name}.`);
  let id: number | undefined;
  try {
    id = await lookUpUser(cell, userName);
  } catch (error) {
    report.trace(`Error: ${(error as Error).message}`);
    if (isUnanswered(error)) report.noteSilence?.(`cell ${cell.name} does not answer.`);
    return 0;
  }
  report.trace(id === undefined ? `${userName} has no id` : `Id ${id}`);
  if (id !== undefined || !userName.includes('@')) return id ?? 0;

  try {
    id = await registerUser(cell, userName, tokenOf(cell.name, ticket, 0));
    console.log(`created cross-cell entry for ${userName} (Id ${id}) at ${cell.name}`);
    return id;
  } catch (error) {
    report.warn(`unable to create remote PTS user ${userName} in cell ${cell.name} (${(error as Error).message}).`);
    return 0;
  }
}
