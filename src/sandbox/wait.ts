import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 40;

/**
 * Repeats `attempt` until it gives something other than false or undefined without throwing.
 * After `timeoutMs`, or once `signal` aborts, it rejects with the last failure.
 */
export async function waitFor<T>(
  what: string,
  attempt: () => T | false | undefined | Promise<T | false | undefined>,
  { timeoutMs = 60_000, signal }: { timeoutMs?: number; signal?: AbortSignal } = {},
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    signal?.throwIfAborted();
    let failure = '';
    try {
      const result = await attempt();
      if (result !== false && result !== undefined) return result;
    } catch (error) {
      failure = `: ${(error as Error).message}`;
    }
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}${failure}`);
    await sleep(POLL_MS);
  }
}
