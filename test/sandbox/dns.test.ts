import { Resolver } from 'node:dns/promises';
import { expect, test } from 'vitest';
import { startDns } from '../support/dns.js';
import { scopedWorkspace } from '../support/scope.js';

test("the test name server answers Node's resolver", async () => {
  const dns = await startDns({
    '_afs3-vlserver._udp.a.test': { SRV: [{ target: 'db.a.test', port: 7003, priority: 2 }] },
    'db.a.test': { A: ['127.1.2.3'] },
  });
  const resolver = new Resolver();
  resolver.setServers([dns.address]);
  expect(await resolver.resolveSrv('_afs3-vlserver._udp.a.test')).toMatchObject([
    { name: 'db.a.test', port: 7003, priority: 2, weight: 0 },
  ]);
  expect(await resolver.resolve4('db.a.test')).toEqual(['127.1.2.3']);
  await expect(resolver.resolve4('other.test')).rejects.toMatchObject({ code: 'ENOTFOUND' });
  expect(dns.queries).toEqual(['SRV _afs3-vlserver._udp.a.test', 'A db.a.test', 'A other.test']);
});

test('programs run in a workspace send no DNS query', async () => {
  const workspace = scopedWorkspace();
  const resolvConf = workspace.writeFile(`${workspace.dir}/resolv.conf`, 'nameserver 127.0.0.1\n');
  const script = `ip link set lo up; mount --bind ${resolvConf} /etc/resolv.conf
    getent hosts 127.200.0.1 missing.test; awk '/^Udp: [0-9]/ { print $5 }' /proc/net/snmp`;
  const datagramsSent = async (env = {}) =>
    Number(await workspace.output(['unshare', '--net', '--mount', 'sh', '-c', script], { env }));
  expect(await datagramsSent()).toBe(0);
  expect(await datagramsSent({ RES_OPTIONS: '' })).toBeGreaterThan(0);
});
