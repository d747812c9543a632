import { attempt, call, eachPath, findCell, reportEach, reword, show } from './daemon.js';
import { hostAddresses, hostNames } from './hosts.js';

export function wscell({ json }: { json: boolean }): Promise<number> {
  return attempt(async () => {
    const { thisCell } = await call('describeDaemon');
    show(json, { cell: thisCell }, ({ cell }) => [`This workstation belongs to cell '${cell}'`]);
  });
}

export function listcells({ numeric, json }: { numeric: boolean; json: boolean }): Promise<number> {
  return attempt(async () => {
    const cells = (await call('listCells')).map(async ({ name, servers, linkedCell }) => {
      const addresses = servers.map(({ address }) => address);
      return { cell: name, addresses, hosts: numeric ? addresses : await hostNames(addresses), linkedCell };
    });
    show(json, await Promise.all(cells), (all) =>
      all.map(({ cell, hosts }) => `${['Cell', cell, 'on hosts', ...hosts].join(' ')}.`),
    );
  });
}

export function newcell(values: { name: string; servers: string[]; linkedcell?: string }): Promise<number> {
  return attempt(async () => {
    const addresses: string[] = [];
    for (const host of values.servers) {
      const [address] = await hostAddresses(host);
      if (address) addresses.push(address);
      else console.error(`fs: Host ${host} not found in host table, skipping it.`);
    }
    await call('newCell', { name: values.name, addresses, linkedCell: values.linkedcell });
  });
}

export function listaliases({ json }: { json: boolean }): Promise<number> {
  return attempt(async () =>
    show(json, await call('listAliases'), (all) => all.map(({ alias, cell }) => `Alias ${alias} for cell ${cell}`)),
  );
}

export function newalias({ alias, name }: { alias: string; name: string }): Promise<number> {
  const inUse = reword('EEXIST', `fs: cell name \`${alias}' in use by an existing cell.`);
  return attempt(() => call('newAlias', { alias, cell: name }).catch(inUse));
}

export function getcellstatus(values: { cell: string[]; json: boolean }): Promise<number> {
  return reportEach(
    { path: values.cell, json: values.json },
    (given) => findCell(given).then(({ name, setuid }) => ({ cell: name, setuid })),
    ({ cell, setuid }) => [`Cell ${cell} status: ${setuid ? '' : 'no '}setuid allowed`],
    'cell',
  );
}

export async function setcell(values: { cell: string[]; suid: boolean; nosuid: boolean }): Promise<number> {
  if (values.suid && values.nosuid) {
    console.error('Cannot specify both -suid and -nosuid.');
    return 1;
  }
  return eachPath(values.cell, async (given) =>
    call('setCellStatus', { name: (await findCell(given)).name, setuid: values.suid }),
  );
}
