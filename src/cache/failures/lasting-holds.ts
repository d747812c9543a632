/** Which rescues hold writes that are still part of their files. Without this record, a restart would count them as lost. */
import type { LastingState, Values } from '../../lasting/state.js';
import type { LastingFiles } from '../lasting-files.js';
import type { Vnode } from '../vnode.js';
import { describeAuthor, reviveAuthor, type AuthorDescription } from '../writing/lasting-writes.js';
import type { Author, UnstoredWrites } from '../writing/unstored-writes.js';
import { HeldWrites, type HoldDescription } from './held-writes.js';
import type { RescueStore } from './rescue-store.js';

interface Hold {
  file: number;
  author: AuthorDescription;
  mtime: number;
  held: HoldDescription;
}

export interface InheritedHold {
  vnode: Vnode;
  author: Author;
  mtime: number;
  held: HeldWrites;
}

export class LastingHolds {
  readonly #files: LastingFiles;
  readonly #rescues: RescueStore;
  /** By the id of the rescue. */
  readonly #holds: Values<Hold>;
  readonly #inherited: [Hold, HeldWrites][] = [];

  constructor(files: LastingFiles, rescues: RescueStore, lasting: LastingState) {
    this.#files = files;
    this.#rescues = rescues;
    this.#holds = lasting.values('held');
  }

  /** Must come before the other rescues are taken for losses. */
  async load(): Promise<void> {
    for (const [id, hold] of this.#holds.entries()) {
      const rescue = await this.#rescues.hold(id);
      if (rescue) this.#inherited.push([hold, HeldWrites.revive(this.#rescues, rescue, hold.held)]);
      else this.#holds.delete(id);
    }
  }

  takeInherited(): InheritedHold[] {
    return this.#inherited.splice(0).map(([{ file, author, mtime }, held]) => {
      return { vnode: this.#files.inherited(file)!, author: reviveAuthor(author), mtime, held };
    });
  }

  /** Records the file's held writes, now and at each change. */
  follow(vnode: Vnode, writes: UnstoredWrites, held: HeldWrites): void {
    held.onChange = () => {
      const [file, author] = [this.#files.idOf(vnode), describeAuthor(writes.author)];
      this.#holds.set(held.rescue.id, { file, author, mtime: writes.mtime, held: held.describe() });
    };
    held.onChange();
  }

  end({ rescue }: HeldWrites): void {
    this.#holds.delete(rescue.id);
  }
}
