import { expect, test } from 'vitest';
import { useTwoClients } from './two-clients.js';

const { here, there } = useTwoClients();

test('a file has one time, in whole seconds', async () => {
  await here.sh('touch -m -d @1500000000.75 f; touch -a -d @7 f; chmod 600 f');
  expect(await there.sh('stat -c "%.2X %.2Y %.2Z" f')).toBe('1500000000.00 1500000000.00 1500000000.00\n');
});

test('calls that AFS has no counterpart for fail as programs expect, so that they fall back', async () => {
  const { run, attempt } = await here.puppet();
  await run(`
    import ctypes
    libc = ctypes.CDLL(None, use_errno=True)
    def check(result):
      if result < 0: raise OSError(ctypes.get_errno(), '')
    AT_FDCWD, NOREPLACE, EXCHANGE = -100, 1, 2
    put('g', b''); fd = os.open('f', O_RDWR | O_CREAT)`);
  for (const [call, outcome] of Object.entries({
    [`os.setxattr('f', 'user.x', b'')`]: 'EOPNOTSUPP',
    [`os.open('.', os.O_TMPFILE | O_RDWR)`]: 'EOPNOTSUPP',
    ['check(libc.fallocate(fd, 0, ctypes.c_long(0), ctypes.c_long(9)))']: 'EOPNOTSUPP',
    ['os.posix_fallocate(fd, 0, 9000); os.fstat(fd).st_size']: 9000,
    [`check(libc.renameat2(AT_FDCWD, b'f', AT_FDCWD, b'new', NOREPLACE))`]: 'EINVAL',
    [`check(libc.renameat2(AT_FDCWD, b'f', AT_FDCWD, b'g', EXCHANGE))`]: 'EINVAL',
    [`put('x@sys', b'')`]: 'EINVAL',
    [`os.fsync(os.open('.', O_RDONLY))`]: 'ok',
  })) {
    expect(await attempt(call), call).toBe(outcome);
  }
});

test('only an administrator can set a setuid or setgid bit', async () => {
  const { attempt } = await here.puppet();
  await here.sh('mkdir d');
  for (const mode of ['0o4755', '0o2755']) expect(await attempt(`os.chmod('d', ${mode})`)).toBe('EACCES');
});

test('a directory that holds an open, unlinked file cannot be removed yet', async () => {
  const { attempt } = await here.puppet();
  const unlinked = `os.mkdir('d'); fd = os.open('d/f', O_RDWR | O_CREAT); os.unlink('d/f')`;
  expect(await attempt(`${unlinked}; os.rmdir('d')`)).toBe('ENOTEMPTY');
  expect(await attempt(`os.close(fd); os.rmdir('d')`)).toBe('ok');
});
