const UNITS = ['K', 'M', 'G', 'T', 'P'];
const MAX_INT32 = 2 ** 31 - 1;

/** A count of KiB as OpenAFS reads it: decimal, octal or hex, with an optional unit. Undefined unless it is one. */
export function parseBlocks(text: string): number | undefined {
  const [, digits, unit] = /^\+?(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)([KMGTP])?$/.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const blocks = Number(digits.replace(/^0(?=\d)/, '0o')) * 1024 ** UNITS.indexOf(unit ?? 'K');
  return blocks <= MAX_INT32 ? blocks : undefined;
}

/** As C's `%*.*f`, which takes a tie to the even digit where `toFixed` takes it up. */
export function fixed(value: number, width: number, digits = 0): string {
  const scaled = value * 10 ** digits;
  return (scaled % 2 === 0.5 ? Math.floor(scaled) / 10 ** digits : value).toFixed(digits).padStart(width);
}

export const percent = (part: number, whole: number): number => (whole === 0 ? 0 : (part / whole) * 100);

function scale(value: number, units: string[]): [value: number, unit: string] {
  const [unit = '', ...larger] = units;
  return value < 1024 || larger.length === 0 ? [value, unit] : scale(value / 1024, larger);
}

/** KiB in a column of ten, such as `      4.9M`. */
export function humanBlocks(blocks: number): string {
  const [value, unit] = scale(Math.fround(blocks), UNITS);
  return `${fixed(value, 9, 1)}${unit}`;
}

/** Such as `512 B` or `4.9 MiB`. */
export function humanBytes(bytes: number): string {
  const [value, unit] = scale(bytes, ['B', ...UNITS.map((letter) => `${letter}iB`)]);
  return `${value.toFixed(unit === 'B' ? 0 : 1)} ${unit}`;
}

export const counted = (count: number, one: string, many = `${one}s`): string => `${count} ${count === 1 ? one : many}`;

/** Such as `2024-03-01 17:05:09`, in this machine's zone. */
export function localTime(milliseconds: number): string {
  const shifted = milliseconds - new Date(milliseconds).getTimezoneOffset() * 60_000;
  return new Date(shifted).toISOString().slice(0, 19).replace('T', ' ');
}

/** The first columns are text, and the rest are set to the right. */
export function table(rows: string[][], textColumns: number): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(width(column)) : cell.padStart(width(column));
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}
