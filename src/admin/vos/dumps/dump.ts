/** Dumping a volume, and measuring its dump. */
import { once } from 'node:events';
import type { Writable } from 'node:stream';
import type { Place } from '../../../protocol/admin/vl-admin.js';
import { dump } from '../../../protocol/admin/volser-dumps.js';
import * as volser from '../../../protocol/admin/volser.js';
import { Attach, VOLSER_SERVICE } from '../../../protocol/admin/volser.js';
import type { Vos } from '../context.js';
import { adding, failing, indented } from '../errors.js';
import { Transaction, UNFINISHED } from '../transaction.js';
import { ctime } from '../vldb/entry-text.js';
import { discardVolume, inspect, newCloneId } from '../volumes.js';
import { DumpOutput } from './dump-output.js';

/** A transfer may have run for hours, so it is worth more patience than other calls. */
export const TRANSFER_DEAD_MS = 30_000;

export interface DumpRequest {
  id: number;
  place: Place;
  /** In seconds since 1970, or 0 for a full dump. */
  fromDate: number;
}

export interface DumpOptions extends DumpRequest {
  /** A path, or a stream. */
  to: string | Writable;
  /** Dump a snapshot, so that writers wait only while that is made. */
  clone: boolean;
  omitDirectories: boolean;
}

/** As `Vos.step`, for the texts that OpenAFS gives no space before their dots. */
async function step<T>(vos: Vos, text: string, work: () => Promise<T> | T): Promise<T> {
  vos.note(`${text}...`);
  const result = await work();
  vos.note(' done\n');
  return result;
}

function begin(vos: Vos, { id, place }: DumpRequest, purpose: string): Promise<Transaction> {
  const complaint = indented(`Could not start transaction on the volume ${id} to be ${purpose}`);
  return step(vos, `Starting transaction on volume ${id}`, () =>
    Transaction.begin(vos, place, id, Attach.BUSY, complaint),
  );
}

export async function measureDump(vos: Vos, request: DumpRequest): Promise<number> {
  const { id, fromDate } = request;
  const measure = async (transaction: Transaction): Promise<number> => {
    const size = await step(vos, `Getting size of volume on volume ${id}`, () =>
      transaction.call(volser.getSize(transaction.id, fromDate), indented('Could not start the measurement process ')),
    );
    await step(vos, `Ending transaction on volume ${id}`, () => transaction.end());
    return size;
  };
  return begin(vos, request, 'measured')
    .then((transaction) => transaction.during(measure))
    .catch(adding());
}

export async function dumpVolume(vos: Vos, options: DumpOptions): Promise<void> {
  const { fromDate, clone } = options;
  vos.note(fromDate ? `Incremental Dump (as of ${ctime(fromDate)})...\n` : 'Full Dump ...\n');
  const output = new DumpOutput(options.to);
  try {
    await (clone ? dumpClone : dumpItself)(vos, options, output).catch(adding());
    // The reader of a pipe may never come back.
    await vos.cancellable((signal) =>
      Promise.race([output.finish(), ...(signal ? [once(signal, 'abort').then(() => signal.throwIfAborted())] : [])]),
    );
  } finally {
    output.close();
  }
}

async function dumpItself(vos: Vos, options: DumpOptions, output: DumpOutput): Promise<void> {
  const transaction = await begin(vos, options, 'dumped');
  await transaction.during(async () => {
    vos.note(`Starting volume dump on volume ${options.id}... done\n`);
    await receive(vos, transaction, options, output);
    await step(vos, `Ending transaction on volume ${options.id}`, () => transaction.end());
  });
}

async function dumpClone(vos: Vos, options: DumpOptions, output: DumpOutput): Promise<void> {
  const { id, place } = options;
  let cloneId = 0;
  try {
    const source = await begin(vos, options, 'dumped');
    await source.during(async () => {
      // The dump carries the clone's name.
      const name = await vos.step(`Getting the name for volume ${id}`, () => source.call(volser.getName(source.id)));
      cloneId = await newCloneId(vos, id);
      await step(vos, `Cloning source volume ${id} to clone volume ${cloneId}`, () =>
        source.call(volser.clone(source.id, cloneId, 'ro', name), indented(`Failed to clone the source volume ${id}`)),
      );
      await vos.step(`Ending the transaction on the volume ${id}`, () => source.end());
    });
    const clone = await vos.step(`Starting transaction on the cloned volume ${cloneId}`, () =>
      Transaction.begin(vos, place, cloneId, Attach.OFFLINE),
    );
    await clone.during(async () => {
      await vos.step(`Setting flags on cloned volume ${cloneId}`, () => clone.setFlags(UNFINISHED));
      vos.note(`Starting volume dump from cloned volume ${cloneId}... done\n`);
      await receive(vos, clone, options, output);
      await vos.step(`Deleting the cloned volume ${cloneId}`, () => clone.deleteVolume());
      await step(vos, `Ending transaction on cloned volume ${cloneId}`, () => clone.end());
    });
  } catch (error) {
    const isThere = (): Promise<boolean> => inspect(vos, place, cloneId).then(Boolean, () => true);
    // In a new transaction, which the server grants only once it has stopped reading the clone.
    if (cloneId && (await vos.uninterrupted(isThere))) await discardVolume(vos, place, cloneId, 'the cloned');
    throw error;
  }
}

async function receive(vos: Vos, transaction: Transaction, options: DumpOptions, output: DumpOutput): Promise<void> {
  const { id, place, fromDate, omitDirectories } = options;
  await step(vos, `Dumping volume ${id}`, async () => {
    const bar = vos.reporter.showTransfer?.(await transaction.call(volser.getSize(transaction.id, fromDate)));
    const sink = (bytes: Buffer, start: number, end: number): unknown => {
      if (bar) bar.done += end - start;
      return output.take(bytes, start, end);
    };
    const rpc = dump(transaction.id, fromDate, omitDirectories);
    await vos
      .cancellable((signal) =>
        vos.session.call(place.address, VOLSER_SERVICE, rpc, { sink, signal, deadMs: TRANSFER_DEAD_MS }),
      )
      .catch(failing(indented('Error while dumping volume ')))
      .finally(() => bar?.clear());
  });
}
