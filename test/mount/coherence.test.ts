/** The kernel keeps sizes and a tree of directories of its own, which other clients' changes must not leave wrong. */
import { describe, expect, test } from 'vitest';
import { useTwoClients } from './two-clients.js';

const { here, there } = useTwoClients();

describe.each([
  ['public', 'read'],
  ['private', 'none'],
])('in a busy %s directory', (_, rights) => {
  test.each([
    ['the next open', `fd = os.open('f', O_RDONLY); seen = os.read(fd, 99999); os.close(fd)`],
    ['a descriptor that was already open', 'os.fstat(held); seen = os.pread(held, 99999, 0)'],
  ])("%s reads a file to the length that another client's close left", async (_, read) => {
    await here.sh(`fs setacl . system:anyuser ${rights}; touch f`);
    const [reader, churner] = await Promise.all([here.puppet(), there.puppet()]);
    const churning = churner.run(`while not os.path.exists('done'): os.mkdir('x'); os.rmdir('x')`);
    const wrong = await reader.run(`
      held = ${read.includes('held') ? `os.open('f', O_RDONLY)` : 'None'}; wrong = []
      for n in range(200):
        data = b'%d ' % n * (n * 7919 % 9000 + 1)
        put('${there.path('f')}', data)
        ${read}
        if seen != data: wrong.append((n, len(data), len(seen)))
      put('done', b''); wrong`);
    await churning;
    expect(wrong).toEqual([]);
  });
});

test.each([
  [`os.rename('b/one', 'c/new')`, 'ok'],
  [`os.rename('c/empty', 'b/two')`, 'ok'],
  [`os.rename('b/one', 'c/two')`, 'ok'],
  [`os.rename('b/one/inner', 'c/new')`, 'ok'],
  [`os.rename('c/file', 'b/one')`, 'EISDIR'],
])('%s works on directories that another client has just moved', async (call, outcome) => {
  await here.sh('mkdir -p a/{one/inner,two,three} b c/empty; touch c/file');
  await there.sh('mv a/one a/two b; mv a/three c/two');
  expect(await (await here.puppet()).attempt(call)).toBe(outcome);
  expect(await here.sh('find . | sort')).toBe(await there.sh('find . | sort'));
});

test("getcwd follows another client's move once the new name has been looked up", async () => {
  await here.sh('fs setacl . system:anyuser none; mkdir -p a/one/inner b');
  const { run } = await here.puppet();
  await run(`os.chdir('a/one/inner')`);
  await there.sh('mv a/one b');
  await here.sh('test -d b/one; test -d b/one; cd b/one/inner');
  expect(await run('os.getcwd()')).toBe(here.path('b/one/inner'));
});
