import type { Vnode } from './vnode.js';

/** The background daemons. Each looks after one file or directory at a time, reading ahead or writing behind. */
export class BackgroundDaemons {
  readonly #count: number;
  readonly #jobs = new Map<Vnode, number>();

  constructor(count: number) {
    this.#count = count;
  }

  /** Starts a job if the vnode has a daemon or one is free. A failure is left for whoever needs the result to meet. */
  tryStart(vnode: Vnode, job: () => Promise<unknown>, then?: () => void): boolean {
    const jobs = this.#jobs.get(vnode) ?? 0;
    if (jobs === 0 && this.#busy() >= this.#count) return false;
    this.#jobs.set(vnode, jobs + 1);
    const finish = (): void => {
      const left = this.#jobs.get(vnode)! - 1;
      if (left === 0) this.#jobs.delete(vnode);
      else this.#jobs.set(vnode, left);
    };
    job().then(() => (finish(), then?.()), finish);
    return true;
  }

  /** One that only waits for a dead server is not counted, so that other volumes are not slowed. */
  #busy(): number {
    return [...this.#jobs.keys()].filter(({ home }) => home.isAvailable).length;
  }
}
