/** Where an ordinary user's own daemon keeps its things, by the XDG base directory rules. */
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

/** The user whom a program runs for. */
export interface Account {
  uid: number;
  env: NodeJS.ProcessEnv;
}

export const currentAccount = (): Account => ({ uid: process.geteuid?.() ?? 0, env: process.env });

const FOLDERS = {
  config: { variable: 'XDG_CONFIG_HOME', fallback: '.config' },
  cache: { variable: 'XDG_CACHE_HOME', fallback: '.cache' },
  state: { variable: 'XDG_STATE_HOME', fallback: '.local/state' },
} as const;

export function userFolder(kind: keyof typeof FOLDERS, { env }: Account): string {
  const { variable, fallback } = FOLDERS[kind];
  const stated = env[variable];
  return join(stated && isAbsolute(stated) ? stated : join(env.HOME || homedir(), fallback), 'afsd');
}
