/** Checks on what a request holds. Any local user can send one, so a handler sees only what has passed these. */
import { isIPv4 } from 'node:net';
import { ControlError } from './wire.js';

/** Returns `value` if it has the shape, and throws EINVAL naming `field` if not. */
export type Shape<T> = (value: unknown, field: string) => T;

export type Fields<T> = { [Name in keyof Required<T>]: Shape<T[Name]> };

function shape<T>(expected: string, holds: (value: unknown) => boolean): Shape<T> {
  return (value, field) => {
    if (!holds(value)) throw new ControlError('EINVAL', `${field} must be ${expected}`);
    return value as T;
  };
}

export const text = (expected: string, pattern: RegExp): Shape<string> =>
  shape(expected, (value) => typeof value === 'string' && pattern.test(value));

export const integer = (least: number, most: number): Shape<number> =>
  shape(
    `a whole number from ${least} to ${most}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
  );

export const oneOf = <const T>(...choices: T[]): Shape<T> =>
  shape(`one of ${choices.join(', ')}`, (value) => choices.includes(value as T));

export const optional =
  <T>(inner: Shape<T>): Shape<T | undefined> =>
  (value, field) =>
    value === undefined ? undefined : inner(value, field);

/** One of a few special values, or else something of the shape `inner`. */
export const orOneOf =
  <T, const Special>(inner: Shape<T>, ...specials: Special[]): Shape<T | Special> =>
  (value, field) =>
    specials.includes(value as Special) ? (value as Special) : inner(value, field);

export function list<T>(item: Shape<T>, least: number, most: number): Shape<T[]> {
  const array = shape<unknown[]>(
    `a list of ${least} to ${most} items`,
    (value) => Array.isArray(value) && value.length >= least && value.length <= most,
  );
  return (value, field) => array(value, field).map((each) => item(each, field));
}

/** Fields that are not named are dropped. */
export function record<T>(fields: Fields<T>): Shape<T> {
  const object = shape<Record<string, unknown>>('an object', (value) => typeof value === 'object' && value !== null);
  return (value, field) => {
    const given = object(value, field);
    const checked = Object.entries<Shape<unknown>>(fields).map(([name, check]) => [name, check(given[name], name)]);
    return Object.fromEntries(checked) as T;
  };
}

export const bytes = (least: number, most: number): Shape<string> =>
  text(`${least} to ${most} bytes with no NUL`, new RegExp(`^[\\x01-\\xff]{${least},${most}}$`));

export const flag = oneOf(true, false);
export const int32 = integer(-(2 ** 31), 2 ** 31 - 1);
export const count = integer(0, 2 ** 31 - 1);
export const offset = integer(0, Number.MAX_SAFE_INTEGER);
export const address = shape<string>('an IPv4 address', (value) => typeof value === 'string' && isIPv4(value));
export const path = text('an absolute path', /^\/[^\0\u0100-\uffff]{0,8191}$/);
export const cellName = text("a cell's name", /^\w[\w.-]{0,63}$/);
