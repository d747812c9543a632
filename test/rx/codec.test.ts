import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Ack } from '../../src/rx/packets/ack.js';
import { formatHost, parseHost } from '../../src/rx/address.js';
import { Header, HEADER_SIZE, Packet } from '../../src/rx/packets/packet.js';

const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const [u8, u16] = [fc.nat(255), fc.nat(65535)];
const check = (property) => fc.assert(property, { seed: 1, numRuns: 500 });

test('a header reads back as it was written', () => {
  const fields = fc.record({
    ...{ epoch: fc.integer(), cid: fc.integer(), callNumber: u32, seq: u32, serial: u32 },
    ...{ type: u8, flags: u8, securityIndex: u8, checksum: u16, serviceId: u16 },
  });
  check(
    fc.property(fields, fc.nat(9), (header, at) => {
      const bytes = Buffer.alloc(at + HEADER_SIZE);
      Object.assign(new Header(), header).write(bytes, at);
      const packet = new Packet();
      expect(packet.read(bytes, at, bytes.length - 1)).toBe(false);
      expect(packet.read(bytes, at, bytes.length)).toBe(true);
      expect(packet).toMatchObject(header);
    }),
  );
});

test('an ack reads back as it was written', () => {
  const fields = fc.record({
    ...{ firstPacket: u32, previousPacket: u32, serial: u32, reason: u8 },
    ...{ held: fc.integer(), packetSize: u32, window: u32 },
  });
  check(
    fc.property(fields, (written) => {
      const bytes = Buffer.alloc(100, 0xff);
      const ack = new Ack();
      expect(ack.read(bytes, 3, Object.assign(new Ack(), written).write(bytes, 3))).toBe(true);
      expect(ack).toMatchObject(written);
    }),
  );
});

test('any bytes are an ack only if they hold the list that they claim, and nothing past them is read', () => {
  check(
    fc.property(fc.uint8Array({ maxLength: 300, size: 'max' }), (random) => {
      const bytes = Buffer.from(random);
      expect(new Ack().read(bytes, 0, bytes.length)).toBe(bytes.length >= 18 + bytes[17]);
    }),
  );
});

test('an address survives being a word, and a host name is refused', () => {
  check(fc.property(fc.ipV4(), (address) => formatHost(parseHost(address)) === address));
  expect(() => parseHost('afs.example.org')).toThrow(/not an IPv4 address/);
});
