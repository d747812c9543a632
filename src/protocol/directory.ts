/** The format of a directory as the file server stores and sends it. */
import { malformed } from './errors.js';
import type { VnodeId } from './status.js';

const PAGE_BYTES = 2048;
const SLOT_BYTES = 32;
const SLOTS_PER_PAGE = PAGE_BYTES / SLOT_BYTES;
const PAGE_TAG = 1234;
const HASH_TABLE_AT = 160;
const HASH_BUCKETS = 128;
const FIRST_ENTRY_SLOT = 13;
const NAME_AT = 12;

export const DIRECTORY_BYTES_LIMIT = 1023 * PAGE_BYTES;

/**
 * The names in a directory, without `.` and `..`. It walks the hash chains, since a slot that is marked as used may
 * hold rubbish. A name that no path could spell is left out.
 */
export function parseDirectory(pages: Buffer): Map<string, VnodeId> {
  if (pages.length === 0 || pages.length % PAGE_BYTES !== 0) throw malformed(`directory: ${pages.length} bytes long`);
  const entries = new Map<string, VnodeId>();
  const slots = pages.length / SLOT_BYTES;
  let visited = 0;
  for (let bucket = 0; bucket < HASH_BUCKETS; bucket++) {
    let slot = pages.readUInt16BE(HASH_TABLE_AT + bucket * 2);
    while (slot !== 0) {
      if (slot < FIRST_ENTRY_SLOT || slot >= slots || slot % SLOTS_PER_PAGE === 0) {
        throw malformed('directory: a link leads outside its entries');
      }
      if (++visited > slots) throw malformed('directory: a hash chain loops');
      const at = slot * SLOT_BYTES;
      const name = nameAt(pages, at);
      if (name !== '' && name !== '.' && name !== '..' && !name.includes('/')) {
        entries.set(name, { vnode: pages.readUInt32BE(at + 4), unique: pages.readUInt32BE(at + 8) });
      }
      slot = pages.readUInt16BE(at + 2);
    }
  }
  if (pages.readUInt16BE(2) !== PAGE_TAG) throw malformed('directory: its first page has no tag');
  return entries;
}

function nameAt(pages: Buffer, entry: number): string {
  const pageEnd = entry - (entry % PAGE_BYTES) + PAGE_BYTES;
  const end = pages.indexOf(0, entry + NAME_AT);
  if (end < 0 || end >= pageEnd || end - entry - NAME_AT > 256) throw malformed('directory: a name has no end');
  return pages.toString('latin1', entry + NAME_AT, end);
}
