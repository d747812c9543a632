/** The dotted form of an IPv4 address that came as a word. */
export function addressOfWord(word: number): string {
  return `${word >>> 24}.${(word >>> 16) & 255}.${(word >>> 8) & 255}.${word & 255}`;
}

export function wordOfAddress(address: string): number {
  return address.split('.').reduce((word, part) => word * 256 + Number(part), 0);
}
