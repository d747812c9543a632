import type { Options } from '../../config/load.js';
import { loadFuse } from '../../native/fuse.js';
import { messageOf } from '../../protocol/errors.js';

/** Falls back on the portable front end, with a notice, if our own binding will not load. */
export function withUsableFrontEnd(options: Options): Options {
  if (options.portable) return options;
  try {
    loadFuse();
    return options;
  } catch (error) {
    const notice = `using the portable front end, whose mount is private to this user: ${messageOf(error)}`;
    return { ...options, portable: true, notices: [...(options.notices ?? []), notice] };
  }
}
