import type { Stored } from './chunk-store.js';
import type { Linked } from './use-order.js';

export interface Chunk extends Stored, Linked {
  readonly file: CachedFile;
  readonly index: number;
}

/** The chunks of one version of a file, by index. Most files have one, and a map for each would double their memory. */
export class CachedFile {
  #first: Chunk | undefined;
  #rest: Map<number, Chunk> | undefined;

  constructor(
    readonly key: string,
    public stamp: string,
  ) {}

  get isEmpty(): boolean {
    return !this.#first && !this.#rest?.size;
  }

  get(index: number): Chunk | undefined {
    return index === 0 ? this.#first : this.#rest?.get(index);
  }

  add(chunk: Chunk): void {
    if (chunk.index === 0) this.#first = chunk;
    else (this.#rest ??= new Map()).set(chunk.index, chunk);
  }

  delete(index: number): void {
    if (index === 0) this.#first = undefined;
    else this.#rest?.delete(index);
  }

  get bytes(): number {
    let bytes = this.#first?.length ?? 0;
    if (this.#rest) for (const { length } of this.#rest.values()) bytes += length;
    return bytes;
  }

  *chunks(): Generator<Chunk> {
    if (this.#first) yield this.#first;
    if (this.#rest) yield* this.#rest.values();
  }

  *indexes(): Generator<number> {
    for (const { index } of this.chunks()) yield index;
  }
}
