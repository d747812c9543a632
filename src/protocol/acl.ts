/** Access control lists as file servers exchange them, and the letters that people write rights in. */
import { Right } from './rights.js';

export interface AclEntry {
  name: string;
  /** A signed 32-bit mask. */
  rights: number;
}

export interface Acl {
  positive: AclEntry[];
  negative: AclEntry[];
}

const { READ, LOOKUP, INSERT, DELETE, WRITE, LOCK, ADMINISTER } = Right;

/** In the order in which they are printed. */
const LETTERS = new Map<string, number>([
  ...Object.entries({ r: READ, l: LOOKUP, i: INSERT, d: DELETE, w: WRITE, k: LOCK, a: ADMINISTER }),
  ...[...'ABCDEFGH'].map((letter, index) => [letter, 1 << (24 + index)] as const),
]);

const SHORTHANDS = new Map(Object.entries({ read: 'rl', write: 'rlidwk', mail: 'lik', all: 'rlidwka', none: '' }));

const MAX_TEXT_BYTES = 1024;
// Not \S, which would refuse the byte 0xa0 inside a UTF-8 name.
const NAME = /^[^ \t\n\v\f\r\0]{1,63}$/;

export function formatRights(rights: number): string {
  return [...LETTERS].flatMap(([letter, bit]) => (rights & bit ? [letter] : [])).join('');
}

/** Takes letters, or one of `read`, `write`, `mail`, `all` and `none`. */
export function parseRights(text: string): number {
  let rights = 0;
  for (const letter of SHORTHANDS.get(text) ?? text) {
    const bit = LETTERS.get(letter);
    if (bit === undefined) throw new RangeError(`illegal rights character '${letter}'.`);
    rights |= bit;
  }
  return rights;
}

/** Throws a RangeError unless `text` holds as many entries as it claims. What follows a NUL is ignored. */
export function parseAcl(text: string): Acl {
  const [body = ''] = text.split('\0', 1);
  const [positiveLine = '', negativeLine = '', ...lines] = body.split('\n');
  if (!/^\d+$/.test(positiveLine) || !/^\d+$/.test(negativeLine)) throw new RangeError('the ACL has no entry counts');
  const positives = Number(positiveLine);
  const total = positives + Number(negativeLine);
  if (total > lines.length) throw new RangeError('the ACL has fewer entries than it claims');
  const entries = lines.slice(0, total).map((line) => {
    const [, name = '', rights] = /^([^ \t]*)[ \t]+(-?\d{1,10})$/.exec(line) ?? [];
    if (!NAME.test(name)) throw new RangeError('the ACL has a malformed entry');
    return { name, rights: Number(rights) | 0 };
  });
  return { positive: entries.slice(0, positives), negative: entries.slice(positives) };
}

/** The text without its closing NUL. Throws a RangeError for an ACL that no server would take. */
export function formatAcl({ positive, negative }: Acl): string {
  const lines = [...positive, ...negative].map(({ name, rights }) => {
    if (!NAME.test(name)) throw new RangeError(`'${name}' cannot be the name of a user or group`);
    return `${name}\t${rights | 0}\n`;
  });
  const text = `${positive.length}\n${negative.length}\n${lines.join('')}`;
  if (text.length >= MAX_TEXT_BYTES) throw new RangeError(`an ACL must fit in ${MAX_TEXT_BYTES} bytes`);
  return text;
}
