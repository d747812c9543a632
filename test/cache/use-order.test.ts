import fc from 'fast-check';
import { expect, test } from 'vitest';
import { UseOrder } from '../../src/cache/chunks/use-order.js';

test('the order of use is that of an array whose items move to its end', () => {
  const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(5)), { maxLength: 40 });
  const property = fc.property(steps, (taken) => {
    const items = Array.from({ length: 6 }, (_, name) => ({ name, older: undefined, newer: undefined }));
    const order = new UseOrder();
    let model = [];
    for (const [isUse, name] of taken) {
      if (isUse) order.use(items[name]);
      else expect(order.delete(items[name])).toBe(model.includes(name));
      model = model.filter((other) => other !== name).concat(isUse ? [name] : []);
      expect(Array.from(order.towards('newer'), (item) => item.name)).toEqual(model);
      expect(Array.from(order.towards('older'), (item) => item.name)).toEqual(model.toReversed());
      expect([order.size, order.oldest?.name, order.has(items[name])]).toEqual([model.length, model[0], isUse]);
    }
  });
  fc.assert(property, { seed: 1 });
});
