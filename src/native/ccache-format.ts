/** Reads MIT Kerberos's FILE credential cache, versions 3 and 4. */
import type { Ticket } from './tickets.js';

export interface CacheContents {
  principal: string;
  entries: { client: string; service: string; ticket: Ticket }[];
}

const VERSION_3 = 0x0503;
const VERSION_4 = 0x0504;

class Cursor {
  #at = 0;

  constructor(readonly bytes: Buffer) {}

  get done(): boolean {
    return this.#at === this.bytes.length;
  }

  take(length: number): Buffer {
    if (length > this.bytes.length - this.#at) throw new Error('the credential cache is cut short or damaged');
    return this.bytes.subarray(this.#at, (this.#at += length));
  }

  u16(): number {
    return this.take(2).readUInt16BE();
  }

  u32(): number {
    return this.take(4).readUInt32BE();
  }

  data(): Buffer {
    return this.take(this.u32());
  }
}

export function parseCredentialCache(bytes: Buffer): CacheContents {
  const cursor = new Cursor(bytes);
  const version = cursor.u16();
  if (version === VERSION_4) cursor.take(cursor.u16());
  else if (version !== VERSION_3) throw new Error('the file is not a credential cache of version 3 or 4');

  const contents: CacheContents = { principal: readPrincipal(cursor), entries: [] };
  while (!cursor.done) {
    const [client, service] = [readPrincipal(cursor), readPrincipal(cursor)];
    contents.entries.push({ client, service, ticket: readTicket(cursor, version) });
  }
  return contents;
}

function readPrincipal(cursor: Cursor): string {
  const text = (): string =>
    cursor
      .data()
      .toString()
      .replace(/[\\/@]/g, '\\$&');
  cursor.u32(); // name type
  const count = cursor.u32();
  const realm = text();
  const components: string[] = [];
  while (components.length < count) components.push(text());
  return `${components.join('/')}@${realm}`;
}

function readTicket(cursor: Cursor, version: number): Ticket {
  const enctype = cursor.u16();
  if (version === VERSION_3) cursor.u16(); // the enctype again
  const key = cursor.data();
  const [authTime, start, end] = [cursor.u32(), cursor.u32(), cursor.u32()];
  cursor.take(4 + 1 + 4); // renewal limit, user-to-user mark, flags
  skipTypedList(cursor); // addresses
  skipTypedList(cursor); // authorization data
  const bytes = cursor.data();
  cursor.data(); // second ticket
  return { enctype, key, bytes, start: start || authTime, end };
}

function skipTypedList(cursor: Cursor): void {
  for (let left = cursor.u32(); left > 0; left--) {
    cursor.u16();
    cursor.data();
  }
}
