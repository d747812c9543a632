import { createHmac } from 'node:crypto';

const DES_ENCTYPES = [1, 2, 3];
const TRIPLE_DES_ENCTYPES = [5, 7, 16];
/** Numbers in the Kerberos registry that name no usable session key. */
const UNUSABLE_ENCTYPES = [0, 4, 6, 8, 9, 10, 11, 12, 13, 14, 15];

/** The label `rxkad`, a separator, and the number of bits wanted. */
const KDF_CONTEXT = Buffer.from('rxkad\0\0\0\0\x40', 'latin1');

/** The weak and semi-weak DES keys of FIPS 74. */
const WEAK_KEYS = new Set([
  '0101010101010101',
  'fefefefefefefefe',
  '1f1f1f1f0e0e0e0e',
  'e0e0e0e0f1f1f1f1',
  '01fe01fe01fe01fe',
  'fe01fe01fe01fe01',
  '1fe01fe00ef10ef1',
  'e01fe01ff10ef10e',
  '01e001e001f101f1',
  'e001e001f101f101',
  '1ffe1ffe0efe0efe',
  'fe1ffe1ffe0efe0e',
  '011f011f010e010e',
  '1f011f010e010e01',
  'e0fee0fef1fef1fe',
  'fee0fee0fef1fef1',
]);

/** Turns a Kerberos session key into rxkad's 8-byte key (rxkad-kdf). Throws if the key cannot serve. */
export function deriveSessionKey(enctype: number, key: Buffer): Buffer {
  if (enctype < 0 || UNUSABLE_ENCTYPES.includes(enctype)) {
    throw new Error(`rxkad cannot use a session key of encryption type ${enctype}`);
  }
  const des = DES_ENCTYPES.includes(enctype);
  const tripleDes = TRIPLE_DES_ENCTYPES.includes(enctype);
  if (key.length < 7 || (des && key.length !== 8) || (tripleDes && key.length !== 24)) {
    throw new Error(`a session key of encryption type ${enctype} cannot be ${key.length} bytes long`);
  }
  if (des) return Buffer.from(key);

  const secret = tripleDes ? withoutParity(key) : key;
  for (let counter = 1; counter <= 255; counter++) {
    const digest = createHmac('md5', secret).update(Buffer.of(counter)).update(KDF_CONTEXT).digest();
    const candidate = Buffer.from(digest.subarray(0, 8).map(withOddParity));
    if (!WEAK_KEYS.has(candidate.toString('hex'))) return candidate;
  }
  throw new Error('the session key gives only weak rxkad keys');
}

function withOddParity(byte: number): number {
  let parity = 1;
  for (let bit = 1; bit < 8; bit++) parity ^= (byte >> bit) & 1;
  return (byte & 0xfe) | parity;
}

/** Undoes the key expansion of RFC 3961: each eighth byte holds the low bits of the seven before it. */
function withoutParity(key: Buffer): Buffer {
  const packed: number[] = [];
  for (let start = 0; start < key.length; start += 8) {
    const lowBits = key.readUInt8(start + 7);
    for (let i = 0; i < 7; i++) packed.push((key.readUInt8(start + i) & 0xfe) | ((lowBits >> (i + 1)) & 1));
  }
  return Buffer.from(packed);
}
