/** The portable front end. fuse-native does not say who is calling, so the mount serves the daemon's user alone. */
import { constants } from 'node:os';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { openFuseNative, type Callbacks, type Operations } from '../../native/fuse-native.js';
import type { Vfs } from '../../vfs/vfs.js';
import { reportFailure, type FrontEnd } from '../front-end.js';
import { cannotMount, clearOwnMount, isOwnMount, mountOptions } from '../mount-directory.js';
import { fileOperations } from './file-operations.js';
import { pathOperations } from './path-operations.js';
import { Paths } from './paths.js';

const { ENOTCONN } = constants.errno;
/** fuse-native does not tell us when somebody else unmounts. */
const WATCH_MS = 1000;

const OPTIONS = [
  // We cannot take back what the kernel keeps, and even a second-old size would cut another client's file short.
  ...['entry_timeout=0', 'attr_timeout=0', 'negative_timeout=0'],
  // fuse-native decodes names as UTF-8. With each byte encoded as a character first, they arrive as the vfs has them.
  ...['modules=iconv', 'from_code=UTF-8', 'to_code=ISO-8859-1'],
  // We read ahead ourselves, and libfuse would start a thread for each of the kernel's parallel reads.
  'sync_read',
  ...['use_ino', 'big_writes', 'atomic_o_trunc', 'no_remote_lock'],
];

type Operation = (...values: unknown[]) => Promise<unknown[]>;

export async function mountWithFuseNative(vfs: Vfs, { mountDir }: Settings, log: Logger): Promise<FrontEnd> {
  let isClosing = false;
  const paths = new Paths(vfs);
  const operations: Operations = { ...pathOperations(vfs, paths), ...fileOperations(vfs, paths) };

  async function answer(name: string, operation: Operation, values: unknown[]): Promise<unknown[]> {
    if (isClosing) return [-ENOTCONN];
    try {
      return await operation(...values);
    } catch (error) {
      return [-reportFailure(log, name, error)];
    }
  }

  const callbacks: Callbacks = {};
  for (const [name, operation] of Object.entries(operations) as [string, Operation][]) {
    callbacks[name] = (...values) => {
      const reply = values.pop() as (...results: unknown[]) => void;
      void answer(name, operation, values).then((results) => reply(...results));
    };
  }

  const fuse = openFuseNative(mountDir, [...mountOptions(), ...OPTIONS], callbacks);
  await fuse.mount().catch((cause: unknown) => {
    throw cannotMount(mountDir, cause);
  });

  let watch: NodeJS.Timeout;
  return {
    ended: new Promise((resolve) => (watch = setInterval(() => isOwnMount(mountDir) || resolve(), WATCH_MS))),
    async unmount() {
      isClosing = true;
      clearInterval(watch);
      await clearOwnMount(mountDir).finally(() => fuse.close());
    },
  };
}
