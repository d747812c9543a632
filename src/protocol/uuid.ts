import type { XdrReader, XdrWriter } from './xdr.js';

/** 32 hex digits. On the wire a UUID is 11 words: one of 32 bits, two of 16 and eight of 8. */
export type Uuid = string;

const FIELD_DIGITS = [8, 4, 4, 2, 2, 2, 2, 2, 2, 2, 2];

export function readUuid(reader: XdrReader): Uuid {
  // Narrow fields may arrive sign-extended, so only their low digits count.
  return FIELD_DIGITS.map((digits) => reader.u32().toString(16).padStart(8, '0').slice(-digits)).join('');
}

export function writeUuid(writer: XdrWriter, uuid: Uuid): XdrWriter {
  let at = 0;
  return writer.words(FIELD_DIGITS.map((digits) => parseInt(uuid.slice(at, (at += digits)), 16)));
}
