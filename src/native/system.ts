/** The typed door to `native-bindings/system`. */
import { spawnSync } from 'node:child_process';
import { crc32 as portableCrc32 } from 'node:zlib';
import { loadBinding, tryBinding } from './load.js';

export interface PeerCredentials {
  uid: number;
  gid: number;
  /** 0 if the peer is in a pid namespace that we cannot see into. */
  pid: number;
}

/** A child exited with `status`, was killed by `signal`, or, with neither, stopped. */
export interface ChildEvent {
  pid: number;
  status?: number;
  signal?: number;
}

export interface ProcessControl {
  /** From now on orphaned descendants become children of this process. */
  becomeSubreaper(): void;
  /** Sets the soft RLIMIT_LOCKS. False if the hard one is lower. */
  setLockLimit(limit: bigint): boolean;
  /** Leaves the process group and the terminal. Throws in a group's leader. */
  leaveSession(): void;
  /** Blocks the thread, and takes events from under `node:child_process`. Undefined once there is no child. */
  waitForChild(): ChildEvent | undefined;
}

/** A file that is `data`, then a big-endian CRC-32 for each block of it. Block n's sum starts from `seed` + n. */
export interface SummedFile {
  readonly path: string;
  readonly data: Buffer;
  readonly seed: number;
}

export enum Residence {
  Read,
  /** Or the file is too short. */
  WouldWait,
  /** As before Linux 5.12, on some file systems, without the binding, and if the file cannot be opened. */
  CannotTell,
}

type ReadResident = (path: string, first: Buffer, firstAt: number, second: Buffer, secondAt: number) => Residence;

interface SystemBinding extends ProcessControl {
  peerCredentials(fd: number): PeerCredentials;
  tryLockFile(fd: number): boolean;
  trimMalloc(): void;
  readResident: ReadResident;
  crc32: (bytes: Buffer, seed: number) => number;
  createSummedFiles: (files: readonly SummedFile[], blockBytes: number) => Promise<boolean[]>;
  deleteFiles: (files: readonly { path: string }[]) => Promise<void>;
}

const binding = tryBinding<SystemBinding>('system');

/** Without this, only its mode can guard a socket. */
export const canIdentifyPeers = binding !== undefined;

/** As in `node:zlib`, and on x86-64 several times as fast. */
export const crc32 = binding?.crc32 ?? portableCrc32;

/** Fills two buffers from a file, if that takes no wait for a disk. */
export const readResident: ReadResident = binding?.readResident ?? (() => Residence.CannotTell);

/** Gives the system the freed memory that glibc would keep. It does nothing with another C library. */
export const trimMalloc = (): void => binding?.trimMalloc();

/** A batch that cannot be started has done nothing, and `otherwise` says so. */
async function runBatch<T>(start: () => Promise<T>, otherwise: () => T): Promise<T> {
  try {
    return await start();
  } catch {
    return otherwise();
  }
}

/**
 * Creates the files from another thread, for their owner alone, and says of each whether it is whole. Their data must
 * stay as it is until then. Never rejects. Absent without the binding.
 */
export const createSummedFiles =
  binding &&
  ((files: readonly SummedFile[], blockBytes: number) =>
    runBatch(
      () => binding.createSummedFiles(files, blockBytes),
      () => files.map(() => false),
    ));

/** Deletes as many of the files as it can, from another thread. Never rejects. Absent without the binding. */
export const deleteFiles =
  binding &&
  ((files: readonly { path: string }[]) =>
    runBatch(
      () => binding.deleteFiles(files),
      () => undefined,
    ));

/** Who connected to a Unix socket, by the kernel's word. Throws unless `canIdentifyPeers`. */
export function peerCredentials(fd: number): PeerCredentials {
  return loadBinding<SystemBinding>('system').peerCredentials(fd);
}

/** Takes an exclusive `flock`, held until `fd` is closed. False if someone else holds one. */
export function tryLockFile(fd: number): boolean {
  if (binding) return binding.tryLockFile(fd);
  // The lock belongs to the open file, so it outlives the program that takes it for us.
  const { status, error, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', fd] });
  if (status === 0 || status === 1) return status === 0;
  throw new Error(`cannot lock a file with the flock program: ${error?.message ?? stderr.toString().trim()}`);
}

/** Throws if the binding cannot be loaded. */
export const processControl = (): ProcessControl => loadBinding<SystemBinding>('system');
