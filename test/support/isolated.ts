import { expect } from 'vitest';
import { Afsd } from './afsd.js';

export const NOBODY = 65534;
export const AS_NOBODY = `setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups`;
/** For `isolated` scripts. The machine's own /dev/fuse may be closed to users; this node shows only in the script. */
export const OPEN_FUSE_TO_USERS = 'mknod -m 666 /run/fuse c 10 229; mount --bind /run/fuse /dev/fuse';

/**
 * Runs a script with mounts and processes of its own, an empty /run and /var/log, and no AFSD_SOCKET. So the default
 * places can be tried without meeting another daemon, and nothing outlives the script.
 */
export function isolated(script: string, client = new Afsd()) {
  const prepared = `
    mount -t tmpfs -o mode=755 run /run
    mount -t tmpfs -o mode=755 log /var/log
    unset AFSD_SOCKET
    ${script}`;
  const unshare = ['unshare', '--mount', '--pid', '--fork', '--mount-proc', '--kill-child'] as const;
  return client.run([...unshare, 'bash', '--norc', '-e', '-o', 'pipefail', '-c', prepared], { cwd: client.dir });
}

export async function succeeds(script: string, client?: Afsd): Promise<string> {
  const { status, stdout, stderr } = await isolated(script, client);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}
