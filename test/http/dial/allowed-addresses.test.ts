// The guard's pure functions. They are tested on their own, so that no test ever aims at these addresses.
import { BlockedAddressError } from 'chunked-io';
import { expect, test } from 'vitest';
import { allowedAddresses, allowedSubnets, isAllowed } from '../../../src/http/dial/address-guard.js';
import { subnetKey } from '../../../src/http/dial/subnet.js';

const resolved = (...addresses) =>
  addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 }));

test('of a name’s addresses, only the public and the allowed ones are left to connect to', () => {
  const found = resolved('10.0.0.1', '1.1.1.1', '::1', '192.168.0.7', '2606:4700::1');
  expect(allowedAddresses('mixed.test', found, allowedSubnets({ allow: ['192.168.0.7'] }))).toEqual(
    resolved('1.1.1.1', '192.168.0.7', '2606:4700::1'),
  );
});

test.each([[['10.0.0.1', '::1']], [[]]])('a name with the addresses %j is blocked', (addresses) => {
  expect(() => allowedAddresses('inner.test', resolved(...addresses), [])).toThrow(BlockedAddressError);
});

test('publicOnly with no allow is on, and makes no exception', () => {
  expect(allowedSubnets({})).toEqual([]);
});

test.each([
  ['10.0.0.0/8', /publicOnly.allow must be an array/],
  [[['10.0.0.0/8']], /each of publicOnly.allow/],
  [['10.0.0.0/'], /each of publicOnly.allow/],
  [['10.0.0.1:80'], /each of publicOnly.allow/],
  [['::1]/[/8'], /each of publicOnly.allow/],
  [['fd00::/129'], /each of publicOnly.allow/],
])('an allow of %j is refused', (allow, message) => {
  expect(() => allowedSubnets({ allow })).toThrow(message);
});

test.each(['1.1.1.1/8', 'user@1.1.1.1', '1.1.1.1.', '2606:4700::1]/[', ''])(
  '%j is no address, though a URL parser might find one in it',
  (text) => expect(isAllowed(text, [])).toBe(false),
);

test('an address is judged without its zone', () => {
  expect(isAllowed('fe80::1%eth0', allowedSubnets({ allow: ['fe80::/10'] }))).toBe(true);
});

test('allowed ranges that differ in base, length or family never share kept connections', () => {
  const allow = ['0.0.0.0/8', '0.0.0.0/16', '10.0.0.0/8', '::/8'];
  expect(new Set(allowedSubnets({ allow }).map(subnetKey)).size).toBe(allow.length);
});
