/** This kernel empties the page cache on O_TRUNC by itself, so only the reply shows what an older one would be told. */
import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { fileRequests } from '../../src/fuse/requests/files.js';
import { Op, OpenFlag } from '../../src/native/fuse.js';

const { O_WRONLY, O_TRUNC } = constants;

test.each([
  [O_WRONLY, OpenFlag.KeepPages],
  [O_WRONLY | O_TRUNC, 0],
])('an open with the flags %d tells the kernel whether to keep current pages: %d', async (flags, keepPages) => {
  const replies = [];
  const handlers = fileRequests({
    paths: { open: async () => ({ isWritable: true }) },
    files: { add: () => 7 },
    loans: { pages: { areCurrent: () => true }, noteResized() {} },
  });
  const request = { token: 1, answer: (reply) => reply(), fuse: { replyOpen: (...values) => replies.push(values) } };
  await handlers[Op.Open](request, {}, { flags });
  expect(replies).toEqual([[1, 7, keepPages]]);
});
