/** Stands in for libkrb5: reads a FILE credential cache, and leaves talking to the KDC to `kvno` and `kinit`. */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { parseCredentialCache, type CacheContents } from './ccache-format.js';
import { UNKNOWN_SERVICE, type CredentialCache, type Ticket } from './tickets.js';

export function fileCache(): CredentialCache {
  return {
    principal: () => read().principal,
    ticket: (service) => cached(service) ?? fetchTicket(service),
    renew() {
      const failure = runTool('kinit', ['-R']);
      if (failure) throw failure;
    },
  };
}

function cachePath(): string {
  const name = process.env.KRB5CCNAME || `/tmp/krb5cc_${process.getuid?.()}`;
  const [, kind = 'FILE', path = name] = /^(\w+):(.*)$/.exec(name) ?? [];
  if (kind === 'FILE') return path;
  throw new Error(`a ${kind} credential cache needs the native krb5 binding. Set KRB5CCNAME=FILE:path and run kinit`);
}

function read(): CacheContents {
  const path = cachePath();
  try {
    return parseCredentialCache(readFileSync(path));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(`${code === 'ENOENT' ? 'No credentials cache found' : message} (filename: ${path})`);
  }
}

function cached(wanted: string): Ticket | undefined {
  const { principal, entries } = read();
  const usable = entries.filter(
    ({ client, service, ticket }) => client === principal && service === wanted && ticket.end > Date.now() / 1000,
  );
  return usable.at(-1)?.ticket;
}

function fetchTicket(service: string): Ticket {
  const failure = runTool('kvno', ['--', service]);
  const ticket = cached(service);
  if (ticket) return ticket;
  if (failure && failure.code !== 'ENOENT' && !failure.message.includes('not found in Kerberos database'))
    throw failure;
  // Without kvno, the cache may still hold a ticket under the next name.
  const message = failure?.code === 'ENOENT' ? `no ticket for ${service}, and no kvno program to get one` : undefined;
  throw Object.assign(new Error(message ?? failure?.message ?? `no ticket for ${service}`), { code: UNKNOWN_SERVICE });
}

/** Returns the failure, if any. */
function runTool(program: string, words: string[]): NodeJS.ErrnoException | undefined {
  const env = { ...process.env, KRB5CCNAME: `FILE:${cachePath()}`, LC_ALL: 'C' };
  const { error, status, stderr } = spawnSync(program, words, { env, encoding: 'utf8' });
  return error ?? (status === 0 ? undefined : new Error(stderr.trim()));
}
