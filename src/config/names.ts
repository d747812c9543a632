/** The spellings of cell names and addresses that the configuration accepts. */

const MAX_CELL_NAME = 255;

/** The name in lower case and without a final dot, or undefined if it cannot be a cell's. */
export function parseCellName(word: string): string | undefined {
  const valid = word.length <= MAX_CELL_NAME && /^\w[\w.+-]*$/.test(word) && !word.includes('..');
  return valid ? word.toLowerCase().replace(/\.$/, '') : undefined;
}

/** Dotted IPv4 without leading zeros, which OpenAFS reads as decimal. */
export function parseAddress(word: string): string | undefined {
  if (!/^\d{1,3}(\.\d{1,3}){3}$/.test(word)) return undefined;
  const octets = word.split('.').map(Number);
  return octets.every((octet) => octet < 256) ? octets.join('.') : undefined;
}
