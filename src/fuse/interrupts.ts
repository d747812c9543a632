/**
 * The kernel reports any signal, once. Few programs expect EINTR from a disk, so a request is given up only when it has
 * dragged on and its process has a signal that is meant to stop it.
 */
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import type { Request } from './request.js';

const CHECK_MS = 100;
const { SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGTERM } = constants.signals;
/** The kernel adds SIGKILL for any signal that the process will not survive. */
const STOPPING = [SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGTERM].reduce((mask, signal) => mask | (1 << (signal - 1)), 0);

/** Never answers before it returns, since libfuse is holding the request. */
export function interrupt(request: Request): void {
  const check = (): void => {
    if (request.isAnswered) return;
    if (request.yieldsToAnySignal || isBeingStopped(request.pid)) request.onInterrupt();
    else setTimeout(check, CHECK_MS).unref();
  };
  setTimeout(check, request.yieldsToAnySignal ? 0 : CHECK_MS).unref();
}

function isBeingStopped(pid: number): boolean {
  try {
    const pending = readFileSync(`/proc/${pid}/status`, 'latin1').matchAll(/^(?:Sig|Shd)Pnd:\t\w*(\w{4})$/gm);
    return [...pending].some(([, bits]) => parseInt(bits!, 16) & STOPPING);
  } catch {
    // It is in a pid namespace that we cannot see into.
    return true;
  }
}
