export interface DaemonDescription {
  pid: number;
  /** Bytes, as latin1. */
  mountDir: string;
  thisCell: string;
}

export interface DaemonOperations {
  describeDaemon(): DaemonDescription;
  /** Replies once the shut-down has begun. Watch `pid` to see it end. */
  shutdown(): { pid: number };
}
