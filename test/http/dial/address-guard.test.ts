import { BlockedAddressError, createClient, download, open, part, uploadParts } from 'chunked-io';
import fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import { Agent } from 'undici';
import { describe, expect, test } from 'vitest';
// The classification is tested on its own, so that no test ever aims at these addresses.
import { allowedSubnets, isAllowed } from '../../../src/http/dial/address-guard.js';
import { failure, fileOf, text, using } from '../../support/data.js';
import { serve, serveFile } from '../../support/servers.js';

describe('the classification', () => {
  test.each(
    `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.255.255.254 169.254.169.254 172.16.0.1 172.31.255.255 192.0.0.8
     192.0.2.1 192.168.1.1 198.18.0.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
     :: ::1 ::7f00:1 ::808:808 ::8.8.8.8 ::ffff:127.0.0.1 ::ffff:a00:1 ::ffff:0:a00:1 64:ff9b::a9fe:a9fe 64:ff9b:1::1 100::1
     2001::1 2001:db8::1 2002:7f00:1:: 3fff::1 4000::1 fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 fec0::1 ff02::1 nonsense`.split(
      /\s+/,
    ),
  )('refuses %s', (address) => expect(isAllowed(address, [])).toBe(false));

  test.each(
    '1.1.1.1 100.128.0.1 172.32.0.1 223.255.255.1 2606:4700::1 ::ffff:1.1.1.1 64:ff9b::101:101 2002:101:101::'.split(
      ' ',
    ),
  )('passes %s', (address) => expect(isAllowed(address, [])).toBe(true));

  test('makes exceptions for exactly what is allowed', () => {
    const allow = allowedSubnets({ allow: ['10.1.0.0/16', '192.168.0.7', 'fd00::/8'] });
    const addresses = [
      '10.1.2.3',
      '::ffff:10.1.2.3',
      '192.168.0.7',
      'fd00::9',
      '10.2.0.1',
      '192.168.0.8',
      'fc00::9',
    ];
    expect(addresses.filter((address) => isAllowed(address, allow))).toEqual(addresses.slice(0, 4));
    for (const entry of ['10/8', 'localhost', '10.0.0.0/33'])
      expect(() => allowedSubnets({ allow: [entry] })).toThrow(entry);
  });

  test('refuses Azure’s host agent in every form, and not its neighbours', () => {
    const agent = ['168.63.129.16', '::ffff:168.63.129.16', '64:ff9b::a83f:8110', '2002:a83f:8110::'];
    expect([...agent, '168.63.129.17'].filter((address) => isAllowed(address, []))).toEqual([
      '168.63.129.17',
    ]);
  });

  test.each([
    ['::ffff:7f00:1', ['127.0.0.1', '::ffff:127.0.0.1'], ['127.0.0.2', '::1']],
    ['::ffff:10.1.0.0/112', ['10.1.2.3'], ['10.2.0.0']],
    ['10.1.0.0/16', ['64:ff9b::a01:203', '2002:a01:203::'], ['64:ff9b::a02:0', '64:ff9b:1::a01:203']],
    ['10.0.00.007', ['10.0.0.7'], ['10.0.0.8']],
  ])('allowing %s lets %j through, and not %j', (entry, allowed, refused) => {
    const allow = allowedSubnets({ allow: [entry] });
    expect([...allowed, ...refused].filter((address) => isAllowed(address, allow))).toEqual(allowed);
  });

  test.each(['10.0.0.010', '010.0.0.0/8', '10.0.0100.1', '10.0.0.08'])(
    'refuses to allow %s, which octal and decimal read differently',
    (entry) => {
      expect(() => allowedSubnets({ allow: [entry] })).toThrow(entry);
    },
  );

  test('keeps the two families apart in what is allowed', () => {
    expect(isAllowed('127.0.0.1', allowedSubnets({ allow: ['::/0'] }))).toBe(false);
    expect(isAllowed('::ffff:127.0.0.1', allowedSubnets({ allow: ['::/0'] }))).toBe(false);
    expect(isAllowed('::1', allowedSubnets({ allow: ['0.0.0.0/0'] }))).toBe(false);
  });
});

describe('the classification, against ipaddr.js', () => {
  const toNumber = (address) => BigInt(`0x${Buffer.from(address.toByteArray()).toString('hex')}`);
  const toAddress = (number, bits) => {
    const hex = BigInt.asUintN(bits, number).toString(16);
    return ipaddr.fromByteArray([...Buffer.from(hex.padStart(bits / 4, '0'), 'hex')]);
  };
  const anyAddress = (bits) =>
    fc.bigInt(0n, 2n ** BigInt(bits) - 1n).map((number) => toAddress(number, bits));

  function isPublic(address) {
    if (address.kind() === 'ipv4') return address.range() === 'unicast';
    const bytes = address.toByteArray();
    const within = (range) => address.match(ipaddr.parseCIDR(range));
    if (within('::ffff:0:0/96') || within('64:ff9b::/96'))
      return isPublic(ipaddr.fromByteArray(bytes.slice(12)));
    if (within('2002::/16')) return isPublic(ipaddr.fromByteArray(bytes.slice(2, 6)));
    return within('2000::/3') && address.range() === 'unicast';
  }

  /** An IPv4 address also as each IPv6 form that carries one. */
  function spellings(address) {
    if (address.kind() === 'ipv6') return [address.toString(), address.toFixedLengthString().toUpperCase()];
    const sixToFour = toAddress((0x2002n << 112n) | (toNumber(address) << 80n), 128);
    return [`${address}`, `::ffff:${address}`, `64:ff9b::${address}`, `${sixToFour}`];
  }

  test('agrees on both sides of both ends of every special range', () => {
    const ranges = [ipaddr.IPv4, ipaddr.IPv6]
      .flatMap((family) => Object.values(family.prototype.SpecialRanges))
      .flatMap((entry) => (Array.isArray(entry[0]) ? entry : [entry]));
    expect(ranges.length).toBeGreaterThan(30);
    for (const [base, prefix] of ranges) {
      const bits = base.toByteArray().length * 8;
      const [first, after] = [toNumber(base), toNumber(base) + 2n ** BigInt(bits - prefix)];
      for (const address of [first - 1n, first, after - 1n, after].map((number) => toAddress(number, bits))) {
        for (const text of spellings(address)) expect(isAllowed(text, []), text).toBe(isPublic(address));
      }
    }
  });

  test.each([32, 128])('agrees on random addresses and allowed ranges of %i bits', (bits) => {
    const length = fc.integer({ min: 0, max: bits });
    fc.assert(
      fc.property(anyAddress(bits), length, length, (address, flipped, prefix) => {
        const near = toAddress(toNumber(address) ^ (1n << BigInt(flipped)), bits);
        const allow = allowedSubnets({ allow: [`${near}/${prefix}`] });
        expect(isAllowed(`${address}`, allow)).toBe(isPublic(address) || address.match(near, prefix));
      }),
      { seed: 1, numRuns: 2000 },
    );
  });
});

describe('publicOnly', () => {
  const own = { allow: ['127.0.0.1/32'] };

  test.each(['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]'])(
    'never connects to our server as %s',
    async (host) => {
      const server = await serveFile('a');
      const url = `http://${host}:${server.port}/`;
      const options = { publicOnly: true, onRetry: () => expect.unreachable() };
      const upload = failure(uploadParts(Buffer.from('a'), () => url, options)).then((error) => error.cause);
      const errors = await Promise.all([
        upload,
        ...[open(url, options), download(url, options), part(url, 0, 0, options)].map(failure),
      ]);
      for (const error of errors) expect(error).toBeInstanceOf(BlockedAddressError);
      expect(server.connections()).toBe(0);
    },
  );

  test('lets an allowed address through by name, and checks each redirect', async () => {
    const inner = await serveFile('a', {}, '127.0.0.2');
    const outer = await serve((request, response) =>
      response.writeHead(request.url === '/' ? 200 : 302, { location: inner.url }).end('ok'),
    );
    expect(await text(using(await open(`http://localhost:${outer.port}`, { publicOnly: own })).read())).toBe(
      'ok',
    );
    await expect(open(`${outer.url}/on`, { publicOnly: own })).rejects.toMatchObject({
      name: 'BlockedAddressError',
      address: '127.0.0.2',
    });
    expect(inner.connections()).toBe(0);
  });

  test('never borrows a connection that was pooled under other settings', async () => {
    const server = await serveFile('a');
    for (const api of [{ open }, using(createClient())]) {
      for (const publicOnly of [false, own, false, own])
        await using(await api.open(server.url, { publicOnly })).read();
      await expect(api.open(server.url, { publicOnly: true })).rejects.toThrow(BlockedAddressError);
    }
    expect(server.connections()).toBe(4);
  });

  test('is refused where it can’t be enforced, and keeps part() off local files', async () => {
    const { url } = await serveFile('a');
    await expect(open(url, { publicOnly: true, proxy: url })).rejects.toThrow(TypeError);
    await expect(open(url, { publicOnly: true, dispatcher: new Agent() })).rejects.toThrow(TypeError);
    const path = fileOf('private');
    for (const source of [path, new URL(`file://${path}`)]) {
      await expect(part(source, 0, 1, { publicOnly: true })).rejects.toMatchObject({
        name: 'InvalidUrlError',
      });
    }
  });
});
