import { expect, test } from 'vitest';
import { sharedSandbox, startAfsd, startRelay, startWitness, waitFor } from '../support/index.js';

async function setUp(acl) {
  const relay = await startRelay();
  const [afsd, volume] = await Promise.all([startAfsd({ cells: relay.cells }), sharedSandbox().createVolume({ acl })]);
  /** The calls that a script causes, apart from the probes that go by the clock. */
  const callsOf = async (script) => {
    await relay.resetTraffic();
    await afsd.sh(script, { cwd: afsd.path(volume) });
    const { GetCapabilities: _probes, ...calls } = (await relay.traffic()).calls;
    return calls;
  };
  return { relay, afsd, volume, callsOf };
}

test.each([
  ['a public directory', undefined],
  ['a private directory', { alice: 'all' }],
])('what is cached in %s costs no call while its callback lasts', async (_, acl) => {
  const { afsd, volume, callsOf } = await setUp(acl);
  await sharedSandbox().asAdmin(volume, 'mkdir dir; head -c 700000 /dev/urandom > dir/file; ln -s dir/file link');
  await afsd.login('alice');
  await afsd.sh('fs setcrypt off');
  const script = 'ls -lR > /dev/null; cat link > /dev/null; dd if=link iflag=direct bs=64k of=/dev/null; ! test -e no';
  expect(await callsOf(script)).toHaveProperty('FetchData64');
  expect(await callsOf(script)).toEqual({});
});

test('what we wrote ourselves is read back with no fetch', async () => {
  const { callsOf } = await setUp();
  await callsOf(
    'head -c 1500000 /dev/urandom > file; printf changed | dd of=file bs=7 seek=9 conv=notrunc; touch file',
  );
  expect(await callsOf('dd if=file iflag=direct bs=64k of=/dev/null')).toEqual({});
});

test('a break that changed no data costs a status call and no data', async () => {
  const { volume, callsOf } = await setUp();
  await callsOf('head -c 100000 /dev/urandom > file');
  await sharedSandbox().asAdmin(volume, 'chmod 600 file');
  expect(await callsOf('dd if=file iflag=direct bs=64k of=/dev/null')).toEqual({ FetchStatus: 1 });
});

test("another client's change shows at the very next open", async () => {
  const [ours, theirs, volume] = await Promise.all([startAfsd(), startAfsd(), sharedSandbox().createVolume()]);
  // One process makes each change and looks at once, which leaves no time for an invalidation to catch up.
  const script = `
    a=${ours.path(volume)} b=${theirs.path(volume)}
    for i in $(seq 200); do
      printf -v text "%0$((RANDOM % 9000 + 3))d" $i
      echo $text > $b/file
      read -r seen < $a/file; test "$seen" = $text
      : > $b/new$i; test -e $a/new$i
    done
    echo all seen`;
  expect(await ours.sh(script)).toBe('all seen\n');
});

test("the stock client's changes show", async () => {
  const [afsd, witness, volume] = await Promise.all([startAfsd(), startWitness(), sharedSandbox().createVolume()]);
  const look = () => afsd.sh('ls; cat kept', { cwd: afsd.path(volume) });
  await afsd.sh('echo ours > kept; touch removed', { cwd: afsd.path(volume) });
  expect(await look()).toBe('kept\nremoved\nours\n');
  await witness.sh('echo longer and theirs > kept; rm removed; mkdir added', { cwd: witness.path(volume) });
  await waitFor('the change', async () => (await look()) === 'added\nkept\nlonger and theirs\n');
});

test('names that are not UTF-8 keep their bytes', async () => {
  const [afsd, witness, volume] = await Promise.all([startAfsd(), startWitness(), sharedSandbox().createVolume()]);
  const name = String.raw`$'caf\xe9 \xff\n'`;
  await afsd.sh(`echo data > ${name}`, { cwd: afsd.path(volume) });
  expect(await witness.sh(`cat ${name}`, { cwd: witness.path(volume) })).toBe('data\n');
  expect(await afsd.sh('LC_ALL=C ls -b', { cwd: afsd.path(volume) })).toBe('caf\\351\\ \\377\\n\n');
});

test('SIGTERM stores dirty data, gives up callbacks and unmounts', async () => {
  const { relay, afsd, volume } = await setUp();
  // The writer tells of its write by a local file, and never closes the one in AFS.
  const program = `
    const fs = require('fs');
    fs.writeSync(fs.openSync(process.argv[1], 'w'), 'unflushed');
    fs.writeFileSync(process.argv[2], '');
    setTimeout(() => {}, 60000);`;
  const signal = `${afsd.dir}/written`;
  void afsd.run(['node', '-e', program, afsd.path(volume, 'file'), signal]);
  await waitFor('the write', () => afsd.sh(`ls ${signal}`));

  expect(await afsd.stop('SIGTERM')).toBe(0);
  expect((await relay.traffic()).calls).toHaveProperty('GiveUpAllCallBacks');
  expect(await afsd.sh(`ls -A ${afsd.mountDir}`)).toBe('');
  expect(await sharedSandbox().asAdmin(volume, 'cat file')).toBe('unflushed');
});
