import { constants } from 'node:os';
import { AfsError, messageOf } from '../protocol/errors.js';
import type { Path } from './types.js';

/** Shapes an error as `node:fs` would. */
export function systemError(cause: unknown, path?: Path): NodeJS.ErrnoException {
  const code = cause instanceof AfsError ? cause.code : 'EIO';
  const where = path === undefined ? undefined : String(path);
  const message = `${code}: ${messageOf(cause)}${where === undefined ? '' : `, '${where}'`}`;
  return Object.assign(new Error(message, { cause }), { code, errno: -constants.errno[code], path: where });
}

export function requireOption(isValid: boolean, name: string, wanted: string): void {
  if (!isValid) throw new AfsError('EINVAL', `${name} must be ${wanted}`);
}
