import type { VnodeId } from '../../src/protocol/status.js';

const PAGE_BYTES = 2048;
const SLOT_BYTES = 32;
const SLOTS_PER_PAGE = 64;
const HASH_TABLE_AT = 160;
export const FIRST_ENTRY_SLOT = 13;

function bucketOf(name: Buffer): number {
  const hash = name.reduce((sum, byte) => (Math.imul(sum, 173) + byte) >>> 0, 0);
  return hash >= 2 ** 31 ? -hash & 127 : hash & 127;
}

/** Lays out a directory as a file server would, but for its record of free slots. */
export function directoryPages(entries: Iterable<readonly [string, VnodeId]>): Buffer {
  let pages = Buffer.alloc(PAGE_BYTES);
  let slot = FIRST_ENTRY_SLOT;
  for (const [text, { vnode, unique }] of entries) {
    const name = Buffer.from(text, 'latin1');
    const slots = 1 + ((name.length + 16) >> 5);
    if ((slot + slots) * SLOT_BYTES > pages.length) {
      slot = (pages.length / PAGE_BYTES) * SLOTS_PER_PAGE + 1;
      pages = Buffer.concat([pages, Buffer.alloc(PAGE_BYTES)]);
    }
    const [at, head] = [slot * SLOT_BYTES, HASH_TABLE_AT + 2 * bucketOf(name)];
    pages[at] = 1;
    pages.writeUInt16BE(pages.readUInt16BE(head), at + 2);
    pages.writeUInt32BE(vnode, at + 4);
    pages.writeUInt32BE(unique, at + 8);
    name.copy(pages, at + 12);
    pages.writeUInt16BE(slot, head);
    slot += slots;
  }
  pages.writeUInt16BE(pages.length / PAGE_BYTES, 0);
  for (let at = 0; at < pages.length; at += PAGE_BYTES) pages.writeUInt16BE(1234, at + 2);
  return pages;
}
