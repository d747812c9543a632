// Writes seeded files in the working directory until a call fails. Once `close` or `fsync` has confirmed one, its line
// goes to a ledger that `sha256sum --check` can read.
//
//   node confirmed-writer.mjs SEED LEDGER
import { createCipheriv, createHash } from 'node:crypto';
import { appendFileSync, closeSync, fsyncSync, openSync, readFileSync, renameSync, writeSync } from 'node:fs';

const [seed, ledger] = process.argv.slice(2);
const sha256 = (data) => createHash('sha256').update(data).digest();
const stream = createCipheriv('aes-256-ctr', sha256(seed), Buffer.alloc(16));
const randomBytes = (count) => stream.update(Buffer.alloc(count));
const below = (limit) => randomBytes(4).readUInt32BE() % limit;

for (let number = 0; ; number++) {
  const name = `f${number}`;
  const data = randomBytes(1 + below(2 ** (8 + below(15))));
  const ending = ['close', 'fsync', 'rename'][below(3)];
  const fd = openSync(ending === 'rename' ? 'draft' : name, 'w');
  // The second half goes first, so that a store which is cut off leaves a hole.
  const half = data.length >> 1;
  writeSync(fd, data, half, data.length - half, half);
  writeSync(fd, data, 0, half, 0);
  if (ending === 'fsync') fsyncSync(fd);
  else closeSync(fd);
  if (ending === 'rename') renameSync('draft', name);
  appendFileSync(ledger, `${sha256(data).toString('hex')}  ${name}\n`);
  readFileSync(`f${below(number + 1)}`);
}
