import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Flow } from '../../src/rx/path/flow.js';
import { WINDOW } from '../../src/rx/packets/packet.js';

const PACKET_BYTES = 1444;

/** Keeps a link as full as the flow allows, and returns the last round trip and the share of the link that was used. */
function drive(flow, { kilobits, baseMs }, from, seconds) {
  const packetMs = (PACKET_BYTES * 8) / kilobits;
  let [now, rttMs, packets] = [from, 0, 0];
  for (; now < from + seconds * 1000; now += rttMs) {
    packets = flow.share * flow.transfers;
    rttMs = Math.max(baseMs, packets * packetMs);
    flow.moved(packets, packets * PACKET_BYTES, now + rttMs);
    flow.measured(rttMs, now + rttMs);
  }
  return { now, queueMs: rttMs - baseMs, used: (packets * packetMs) / rttMs };
}

function startFlow(transfers, baseMs) {
  const flow = new Flow();
  flow.measured(baseMs, 0);
  flow.transfers = transfers;
  return flow;
}

test('on any link the queue becomes short, the link stays full, and the windows reopen when it mends', () => {
  const links = fc.record({
    kilobits: fc.integer({ min: 500, max: 50_000 }),
    baseMs: fc.integer({ min: 5, max: 700 }),
  });
  const property = fc.property(links, fc.integer({ min: 1, max: 4 }), (link, transfers) => {
    const flow = startFlow(transfers, link.baseMs);
    const { now, queueMs, used } = drive(flow, link, 0, 60);
    expect(queueMs).toBeLessThan(300);
    if (flow.share < WINDOW) expect(used).toBeGreaterThan(0.99);
    drive(flow, { ...link, kilobits: 1e6 }, now, 20);
    expect(flow.share).toBe(WINDOW);
  });
  fc.assert(property, { seed: 1 });
});

test('a round trip that grows for good is taken as the new normal', () => {
  const flow = startFlow(1, 5);
  drive(flow, { kilobits: 1e6, baseMs: 600 }, 0, 30);
  expect(flow.share).toBe(WINDOW);
});

test('one long round trip changes nothing', () => {
  const flow = startFlow(4, 5);
  flow.measured(5000, 5000);
  expect(flow.share).toBe(WINDOW);
});

test.each([
  ['a path that has become longer', 0, [21, 20, 22, 35, 21, 23, 60, 21, 28, 22], 20],
  ['our own transfers', 1, [21, 20, 22, 35, 21, 23, 60, 21, 28, 22], 0.5],
  ['a busy machine', 0, [12, 40, 22, 35, 90, 13, 60, 17, 28, 14], 0.5],
  ['a spell with one quick round trip in it', 0, [21, 20, 22, 21, 2, 23, 20, 21, 20, 22, 21], 0.5],
])('the round trip of the empty link is right after %s', (_, transfers, samples, baseMs) => {
  const flow = new Flow();
  flow.measured(0.5, 0);
  flow.transfers = transfers;
  for (const [index, sample] of samples.entries()) flow.measured(sample, 100 * (index + 1));
  expect(flow.base.ms).toBe(baseMs);
});
