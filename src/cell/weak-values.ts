/** Gives one object per key while something uses it, and keeps none alive. */
export class WeakValues<K, V extends object> {
  readonly #references = new Map<K, WeakRef<V>>();
  readonly #cleaner = new FinalizationRegistry<K>((key) => {
    if (!this.get(key)) this.#references.delete(key);
  });

  get(key: K): V | undefined {
    return this.#references.get(key)?.deref();
  }

  obtain(key: K, create: () => V): V {
    let value = this.get(key);
    if (!value) {
      value = create();
      this.#references.set(key, new WeakRef(value));
      this.#cleaner.register(value, key);
    }
    return value;
  }

  *values(): Generator<V> {
    for (const reference of this.#references.values()) {
      const value = reference.deref();
      if (value) yield value;
    }
  }
}
