/** Who the caller is to a cell's servers. */
import type { LoginCell } from '../cell/login.js';
import type { Token } from '../cell/tokens.js';
import { controlClient, NoDaemonError } from '../control/client.js';
import { messageOf } from '../protocol/errors.js';
import { decodeSecrets } from '../rx/rxkad/secrets.js';

export type Credentials =
  | { source: 'daemon' | 'kerberos'; token: Pick<Token, 'kvno' | 'sessionKey' | 'ticket'> }
  | { source: 'none'; reason: string };

/** While a daemon runs only its tokens count, so that `unlog` and a new PAG give up the caller's rights here too. */
export async function findCredentials(cell: LoginCell): Promise<Credentials> {
  try {
    const held = (await controlClient()('readTokens')).find((token) => token.cell === cell.name);
    if (!held) return { source: 'none', reason: `afsd holds no token of yours for ${cell.name}; run aklog` };
    if (held.end * 1000 <= Date.now()) return { source: 'none', reason: 'your token has expired; run aklog' };
    return { source: 'daemon', token: { kvno: held.kvno, ...decodeSecrets(held) } };
  } catch (error) {
    if (error instanceof NoDaemonError) return fromKerberos(cell);
    throw error;
  }
}

async function fromKerberos(cell: LoginCell): Promise<Credentials> {
  const [{ ticketForCell, tokenOf }, { defaultCache }] = await Promise.all([
    import('../cell/login.js'),
    import('../native/krb5.js'),
  ]);
  try {
    return { source: 'kerberos', token: tokenOf(cell.name, ticketForCell(defaultCache(), cell).ticket, 0) };
  } catch (error) {
    return { source: 'none', reason: `afsd is not running, and Kerberos says: ${messageOf(error)}` };
  }
}
