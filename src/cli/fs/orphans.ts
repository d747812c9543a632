import { decodeSecrets } from '../../rx/rxkad/secrets.js';
import { lookUpUser } from '../login/protection.js';
import { at, call, Complaint } from './daemon.js';

/** Those of `names`, which are all numbers, that are nobody's name in the cell that holds `path`. */
export async function unknownNames(path: string, names: string[]): Promise<string[]> {
  const cell = await call('describeCell', { name: (await call('pathCell', await at(path))).cell });
  const token = (await call('readTokens')).find((each) => each.cell === cell.name && each.end * 1000 > Date.now());
  const credential = token && { level: 'crypt' as const, kvno: token.kvno, ...decodeSecrets(token) };
  const ids = await Promise.all(names.map((name) => lookUpUser(cell, name, credential))).catch((error: Error) => {
    throw new Complaint('EIO', `fs: cannot check the entries ${names.join(' ')} on '${path}': ${error.message}`);
  });
  return names.filter((_, index) => ids[index] === undefined);
}
