/**
 * Finds what a killed vos has left in the way. Nothing on the servers says whether the owner of a lock or a transaction
 * is alive, so we only suggest the commands that clear them.
 */
import type { Place } from '../../protocol/admin/vl-admin.js';
import { listOneVolume, monitor, PLAIN } from '../../protocol/admin/volser-reports.js';
import type { Vos } from './context.js';
import { findRecord, homeOf } from './vldb/entries.js';

const nothing = (): undefined => undefined;

/** @param onlyOn a partition, to leave out what we ourselves hold on another. */
export async function suggestEndingTransactions(
  vos: Vos,
  addresses: string[],
  volumes: number[],
  onlyOn?: number,
): Promise<void> {
  const servers = [...new Set(addresses)];
  const reports = await Promise.all(servers.map((address) => vos.ask(address, monitor()).catch(nothing)));
  for (const [index, address] of servers.entries()) {
    // Oldest first, as they were begun.
    for (const { id, volume, partition, procedure } of reports[index]?.reverse() ?? []) {
      // One with no procedure is the server's own, such as for a listing.
      if (procedure && volumes.includes(volume) && partition === (onlyOn ?? partition))
        vos.suggest(`endtrans ${address} ${id}`);
    }
  }
}

/** For all the volumes of an entry, at its sites and at `elsewhere`. */
export async function suggestClearingEntry(vos: Vos, id: number, elsewhere: Place[]): Promise<void> {
  const record = await findRecord(vos, id).catch(nothing);
  if (!record) return;
  const home = homeOf(record);
  // Only the volume's header knows the id of a temporary clone.
  const header =
    home && (await vos.ask(home.address, listOneVolume(PLAIN, home.partition, record.ids.rw)).catch(nothing));
  const addresses = [...record.sites, ...elsewhere].map(({ address }) => address);
  await suggestEndingTransactions(vos, addresses, [...Object.values(record.ids), header?.cloneId ?? 0]);
}
