/** The pioctls about tokens, in their old form and, where the name ends in 2, in XDR. */
import { XdrReader, XdrWriter } from '../../protocol/xdr.js';
import { decodeSecrets } from '../../rx/rxkad/secrets.js';
import type { TokenMessage } from '../messages/tokens.js';
import { ControlError } from '../wire.js';
import { networkInt, nth, string, type Pioctl, type Pioctls } from './blob.js';

const RXKAD = 2;
const KEY_BYTES = 8;
const CLEAR_TOKEN_BYTES = 24;
const MAX_CELL_BYTES = 64;
const MAX_TOKENS = 8;
const MAX_TOKEN_BYTES = 16384;
const OLD_SETPAG = 0x8000;
const SETPAG = 1;

/** Going on would give the token to all of the user's processes, which is what the caller asked us not to do. */
function refuseSetpag(flag: number): void {
  if (flag) throw new ControlError('EPERM', "a PAG can only be made by afsd's own pagsh");
}

function unexpired(token: TokenMessage): TokenMessage {
  if (token.end * 1000 <= Date.now()) throw new ControlError('ENOTCONN', 'the token has expired');
  return token;
}

const setOld: Pioctl = async ({ call, input }) => {
  const ticket = input.bytes(input.networkInt()).toString('base64');
  if (input.networkInt() !== CLEAR_TOKEN_BYTES) throw new ControlError('EINVAL', 'the token has a bad size');
  const kvno = input.networkInt();
  const sessionKey = input.bytes(KEY_BYTES).toString('base64');
  const [viceId, start, end] = [input.networkInt(), input.networkInt() >>> 0, input.networkInt() >>> 0];
  refuseSetpag(input.networkInt() & OLD_SETPAG);
  await call('setToken', { cell: input.string(), viceId, kvno, sessionKey, ticket, start, end });
};

const getOld: Pioctl = async ({ call, input }) => {
  const token = unexpired(nth(await call('readTokens'), input.networkInt()));
  const { sessionKey, ticket } = decodeSecrets(token);
  const primary = token.cell === (await call('describeDaemon')).thisCell;
  return [
    networkInt(ticket.length),
    ticket,
    ...[CLEAR_TOKEN_BYTES, token.kvno].map(networkInt),
    sessionKey,
    ...[token.viceId, token.start, token.end, Number(primary)].map(networkInt),
    string(token.cell),
  ];
};

const set: Pioctl = async ({ call, input }) => {
  const tokenSet = new XdrReader(input.remaining);
  refuseSetpag(tokenSet.u32() & SETPAG);
  const cell = tokenSet.string(MAX_CELL_BYTES) || (await call('describeDaemon')).thisCell;
  const tokens = tokenSet.array(MAX_TOKENS, (reader) => new XdrReader(reader.opaque(MAX_TOKEN_BYTES)));
  const token = tokens.find((each) => each.u32() === RXKAD);
  if (!token) throw new ControlError('EINVAL', 'there is no rxkad token in the set');
  await call('setToken', {
    cell,
    viceId: token.i32(),
    kvno: token.i32(),
    sessionKey: token.fixed(KEY_BYTES).toString('base64'),
    start: token.u32(),
    end: token.u32(),
    ticket: token.skipWords(1).opaque(MAX_TOKEN_BYTES).toString('base64'),
  });
};

const get: Pioctl = async ({ call, input }) => {
  const tokens = await call('readTokens');
  const { thisCell } = await call('describeDaemon');
  // Four bytes are an index, unless they spell a name of three letters.
  const byIndex = input.remaining.length === 4 && input.remaining.indexOf(0) !== 3;
  const name = byIndex || input.remaining.length === 0 ? undefined : input.string();
  const wanted = byIndex ? undefined : (await call('describeCell', { name })).name;
  const token = unexpired(nth(tokens, byIndex ? input.hostInt() : tokens.findIndex(({ cell }) => cell === wanted)));
  const { sessionKey, ticket } = decodeSecrets(token);
  const rxkad = new XdrWriter()
    .words([RXKAD, token.viceId, token.kvno])
    .fixed(sessionKey)
    .words([token.start, token.end, Number(token.cell === thisCell)])
    .opaque(ticket);
  return [new XdrWriter().u32(0).string(token.cell).u32(1).opaque(rxkad.finish()).finish()];
};

const dropAll: Pioctl = ({ call }) => call('dropTokens', {});

export const tokenPioctls: Pioctls = {
  VIOCSETTOK: setOld,
  VIOCGETTOK: getOld,
  VIOCUNLOG: dropAll,
  VIOCUNPAG: dropAll,
  VIOC_GETTOK2: get,
  VIOC_SETTOK2: set,
};
