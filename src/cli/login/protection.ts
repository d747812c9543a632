/** Asks a cell's protection servers about the user who is logging in. */
import type { LoginCell } from '../../cell/login.js';
import type { Token } from '../../cell/tokens.js';
import { toBytes } from '../../control/local-path.js';
import { nameToId, newEntry, PR_SERVICE } from '../../protocol/admin/pr.js';
import type { Rpc } from '../../protocol/rpc.js';
import { Endpoint, RxCode, type RxError, type RxkadCredential } from '../../rx/index.js';

/** A token works without the answer, so a login does not wait long for it. */
const DEAD_MS = 3000;

/** Undefined if the cell has no such user. Some cells answer only those who give a credential. */
export async function lookUpUser(
  cell: LoginCell,
  name: string,
  credential?: RxkadCredential,
): Promise<number | undefined> {
  const [id] = await ask(cell, nameToId([toBytes(name)]), credential);
  return id;
}

/** A user from a trusted realm may enter themselves in the database. Returns the new ID. */
export function registerUser(cell: LoginCell, name: string, { kvno, sessionKey, ticket }: Token): Promise<number> {
  return ask(cell, newEntry(toBytes(name), 'user'), { level: 'crypt', kvno, sessionKey, ticket });
}

/** Whether a question failed because no server answered. */
export const isUnanswered = (error: unknown): boolean => (error as RxError).code === RxCode.CallDead;

/** Asks every server at once. Any may answer a read, and only the synchronization site accepts a change. */
async function ask<T>({ servers }: LoginCell, call: Rpc<T>, credential?: RxkadCredential): Promise<T> {
  const endpoint = await Endpoint.open({ ports: [0], version: 'aklog' });
  try {
    return await Promise.any(
      servers.map(({ address }) => {
        const connection = endpoint.connect({ address, port: PR_SERVICE.port }, PR_SERVICE.id, credential);
        return call.invoke((request) => connection.call(request, { deadMs: DEAD_MS }));
      }),
    );
  } catch (error) {
    throw (error as AggregateError).errors[0] ?? new Error('the cell has no database server');
  } finally {
    await endpoint.close();
  }
}
