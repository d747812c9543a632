import fc from 'fast-check';
import { expect, test } from 'vitest';
import { errorOfAbort } from '../../src/protocol/errors.js';
import { SEEDED } from './fuzz.js';

test.each([
  [13, 'EACCES'],
  [102, 'ESTALE'],
  [108, 'ENOSPC'],
  [109, 'EDQUOT'],
  [363524, 'ENODEV'],
  [49733377, 'ENOENT'],
  [49733388, 'EACCES'],
  [49733414, 'ENOTEMPTY'],
  [49733416, 'EAGAIN'],
  [49733496, 'EDQUOT'],
  [-455, 'EIO'],
])('abort %d is %s', (code, name) => expect(errorOfAbort(code).code).toBe(name));

test('every abort gives an errno that the kernel takes as a plain failure', () => {
  const check = (code) => {
    const error = errorOfAbort(code);
    expect(error.errno).toBeGreaterThan(0);
    expect(error.errno).toBeLessThan(512);
    expect(error.code).not.toBe('ENOSYS');
  };
  for (let offset = -1; offset <= 256; offset++) [offset, 49733376 + offset].forEach(check);
  fc.assert(fc.property(fc.integer(), check), SEEDED);
});
