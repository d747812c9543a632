/** The reports that take more than one call. */
import * as vl from '../../protocol/admin/vl-admin.js';
import { VlCode, type Site, type VldbRecord } from '../../protocol/admin/vl-admin.js';
import { listOneVolume, type InfoForm, type VolumeSummary } from '../../protocol/admin/volser-reports.js';
import { codeOf } from '../errors.js';
import type { Vos } from './context.js';
import { failureCode } from './errors.js';
import { homeOf, replicasOf, typeIn } from './vldb/entries.js';

export type Header<T> = { site: Site; volume: T } | { site: Site; code: number };

/** The volume's header at each site where the entry has it, or that server's error. */
export async function* headersOf<T extends VolumeSummary>(
  vos: Vos,
  form: InfoForm<T>,
  record: VldbRecord,
  id: number,
): AsyncGenerator<Header<T>> {
  for (const site of typeIn(record, id) === 'ro' ? replicasOf(record) : [homeOf(record)]) {
    if (!site) continue;
    vos.note(`Getting volume listing from the server ${await vos.reporter.hostName(site.address)} .. `);
    const header = await vos.ask(site.address, listOneVolume(form, site.partition, id)).then(
      (volume) => ({ site, volume }),
      (error: unknown) => {
        const code = codeOf(error);
        if (code === undefined) throw error;
        return { site, code };
      },
    );
    vos.note('done\n');
    yield header;
  }
}

export async function* registeredServers(vos: Vos): AsyncGenerator<{ uuid: string; addresses: string[] }> {
  let left = await vos.read(vl.countServers());
  for (let index = 1; left > 0; index++) {
    try {
      yield await vos.read(vl.findServer({ index }));
      left--;
    } catch (error) {
      // The count includes servers that are known only by an address, and so have no index.
      if (failureCode(error) === VlCode.INDEXERANGE) return;
      if (failureCode(error) !== VlCode.NOENT) throw error;
    }
  }
}
