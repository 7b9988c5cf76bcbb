// `publicOnly`: keeps connections away from addresses that are not public (SSRF).
import type { LookupAddress } from 'node:dns';
import { record, wrongType, wrongValue } from '../../base/arguments.js';
import { BlockedAddressError } from '../../base/errors.js';
import type { HttpOptions } from '../options.js';
import { inSubnet, ipv4Within, parseAddress, parseSubnet, type Address, type Subnet } from './subnet.js';

const GLOBAL_UNICAST = '2000::/3';
const NAT64 = '64:ff9b::/96';
const SIX_TO_FOUR = '2002::/16';

/** IANA's special-purpose ranges, and multicast. Of IPv6, only those inside global unicast need a line. */
const SPECIAL_PURPOSE = [
  '0.0.0.0/8', // this network
  '10.0.0.0/8', // private
  '100.64.0.0/10', // carrier-grade NAT
  '127.0.0.0/8', // loopback
  '168.63.129.16/32', // Azure's host agent, which IANA does not list
  '169.254.0.0/16', // link-local, with the clouds' metadata services
  '172.16.0.0/12', // private
  '192.0.0.0/24', // protocol assignments
  '192.0.2.0/24', // documentation
  '192.31.196.0/24', // AS112
  '192.52.193.0/24', // multicast tunnelling
  '192.88.99.0/24', // 6to4 relays
  '192.168.0.0/16', // private
  '192.175.48.0/24', // AS112
  '198.18.0.0/15', // benchmarking
  '198.51.100.0/24', // documentation
  '203.0.113.0/24', // documentation
  '224.0.0.0/4', // multicast
  '240.0.0.0/4', // reserved, and broadcast
  '2001::/23', // protocol assignments, Teredo among them
  '2001:db8::/32', // documentation
  '2620:4f:8000::/48', // AS112
  '3fff::/20', // documentation
];

function within(address: Address, range: string): boolean {
  const subnet = parseSubnet(range);
  if (!subnet) throw new Error(`${range} is no CIDR range`);
  return inSubnet(address, subnet);
}

/** The exceptions that `publicOnly` allows, or `undefined` where it is off. */
export function allowedSubnets(publicOnly: HttpOptions['publicOnly']): Subnet[] | undefined {
  if (publicOnly === undefined || publicOnly === false) return undefined;
  if (publicOnly === true) return [];
  const { allow = [] } = record('publicOnly', publicOnly);
  if (!Array.isArray(allow)) throw wrongType('publicOnly.allow', 'an array', allow);
  return allow.map((entry: unknown) => {
    // All four parts are required: "10/8" would be read as 0.0.0.10/8.
    const subnet = typeof entry === 'string' && /:|^(\d+\.){3}/.test(entry) && parseSubnet(entry);
    if (!subnet) throw wrongValue('each of publicOnly.allow', 'a CIDR range or an IP address', entry);
    // The URL parser reads a leading zero as octal, and people as decimal. They agree only up to 7.
    if (!entry.includes(':') && /(^|\.)0+[1-9]\d/.test(entry))
      throw wrongValue(
        'each of publicOnly.allow',
        'written without leading zeros, which may mean octal',
        entry,
      );
    return subnet;
  });
}

function isAllowedAddress(address: Address, allow: readonly Subnet[]): boolean {
  if (allow.some((subnet) => inSubnet(address, subnet))) return true;
  // These two forms carry an IPv4 address, and a gateway takes the packet there.
  if (within(address, NAT64)) return isAllowedAddress(ipv4Within(address, 0), allow);
  if (within(address, SIX_TO_FOUR)) return isAllowedAddress(ipv4Within(address, 80), allow);
  if (address.bits === 128 && !within(address, GLOBAL_UNICAST)) return false;
  return !SPECIAL_PURPOSE.some((range) => within(address, range));
}

/** Whether `publicOnly` lets a connection go to this IP address. What can't be parsed is refused. */
export function isAllowed(text: string, allow: readonly Subnet[]): boolean {
  const address = parseAddress(text);
  return address !== undefined && isAllowedAddress(address, allow);
}

export function blocked(hostname: string, address: string): BlockedAddressError {
  const subject = hostname === address ? `${address} is` : `${hostname} resolves to ${address}, which is`;
  return new BlockedAddressError(`${subject} not a public address: add it to publicOnly.allow to connect`, {
    address,
  });
}

/** The addresses of a name that may be connected to. The socket gets no others, so the two can't disagree. */
export function allowedAddresses(
  hostname: string,
  found: LookupAddress[],
  allow: readonly Subnet[],
): LookupAddress[] {
  const allowed = found.filter(({ address }) => isAllowed(address, allow));
  if (allowed.length === 0) throw blocked(hostname, found[0]?.address ?? hostname);
  return allowed;
}
