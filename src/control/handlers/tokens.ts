import { decodeSecrets, encodeSecrets } from '../../rx/rxkad/secrets.js';
import type { TokenOperations } from '../messages/tokens.js';
import { bytes, int32, integer, list, optional, text } from '../shape.js';
import { ControlError } from '../wire.js';
import { requireCell } from './cells.js';
import type { Handlers } from './handler.js';

const LOST_PAG = "this process's PAG is lost (run pagsh for a new one)";

const seconds = integer(0, 2 ** 32 - 1);
const cell = bytes(1, 255);

export const tokenHandlers: Handlers<TokenOperations> = {
  setToken: {
    request: {
      cell,
      viceId: int32,
      kvno: int32,
      sessionKey: text('8 bytes in base64', /^[A-Za-z\d+/]{11}=$/),
      ticket: text('1 to 12000 bytes in base64', /^[A-Za-z\d+/]{2,16000}={0,2}$/),
      start: seconds,
      end: seconds,
    },
    async run(stated, { vfs, caller }) {
      const token = { ...stated, cell: (await requireCell(vfs, stated.cell)).name, ...decodeSecrets(stated) };
      if (vfs.pags.hasEnded(caller.principal)) throw new ControlError('EPERM', LOST_PAG);
      await vfs.cache.writer.behind.changeTokens(caller.principal, () => {
        vfs.tokens.set(caller.principal, token);
        vfs.owners.claim(caller, token);
      });
    },
  },
  listTokens: {
    request: {},
    run: (_, { vfs, caller }) =>
      vfs.tokens.list(caller.principal).map(({ cell, viceId, start, end }) => {
        const refusedBy = vfs.servers.refusalsOf(vfs.tokens.identityOf(caller.principal, cell));
        return { cell, viceId, start, end, refusedBy };
      }),
  },
  readTokens: {
    request: {},
    run: (_, { vfs, caller }) =>
      vfs.tokens.list(caller.principal).map((token) => ({ ...token, ...encodeSecrets(token) })),
  },
  dropTokens: {
    request: { cells: optional(list(cell, 0, 1000)) },
    run: ({ cells }, { vfs, caller, renewers }) =>
      vfs.cache.writer.behind.changeTokens(caller.principal, () => {
        renewers.cancel(caller.principal, cells);
        for (const name of cells ?? [undefined]) vfs.tokens.drop(caller.principal, name?.toLowerCase());
      }),
  },
};
