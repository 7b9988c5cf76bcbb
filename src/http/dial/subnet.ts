// IP addresses and CIDR ranges as numbers. The URL parser reads the text, so every spelling that a URL can
// carry is read the same way here. `net.BlockList` can't serve: it matches IPv4 addresses against IPv6
// ranges, so that allowing `::/0` would allow 127.0.0.1.
import { isIPv6 } from 'node:net';

export interface Address {
  readonly bits: 32 | 128;
  readonly value: bigint;
}

export interface Subnet extends Address {
  /** How many of the leading bits are fixed. */
  readonly prefix: number;
}

const IPV4_MAPPED = 0xffffn;
const IPV4_SPELLING = /^(?:(?:\d+|0x[\da-f]+)(?:\.(?!$)|$)){1,4}$/i;

function hostOf(text: string): string | undefined {
  return URL.canParse(`http://${text}`) ? new URL(`http://${text}`).hostname : undefined;
}

function parseIpv4(text: string): Address | undefined {
  const bytes = IPV4_SPELLING.test(text) ? hostOf(text)?.split('.') : undefined;
  return bytes && { bits: 32, value: bytes.reduce((value, byte) => (value << 8n) | BigInt(byte), 0n) };
}

function parseIpv6(text: string): Address | undefined {
  const withoutZone = text.replace(/%.+$/, '');
  // The URL parser writes hexadecimal groups only, with at most one `::`.
  const host = isIPv6(withoutZone) ? hostOf(`[${withoutZone}]`) : undefined;
  if (host === undefined) return undefined;
  const [head = [], tail = []] = host
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return { bits: 128, value: groups.reduce((value, group) => (value << 16n) | BigInt(`0x${group}`), 0n) };
}

function parseAsWritten(text: string): Address | undefined {
  return text.includes(':') ? parseIpv6(text) : parseIpv4(text);
}

/** The IPv4 address that an IPv6 one carries, with `bitsAfter` bits to its right. */
export function ipv4Within(address: Address, bitsAfter: number): Address {
  return { bits: 32, value: BigInt.asUintN(32, address.value >> BigInt(bitsAfter)) };
}

/** The address that a socket would connect to: `::ffff:1.2.3.4` is the IPv4 address 1.2.3.4. */
export function parseAddress(text: string): Address | undefined {
  const address = parseAsWritten(text);
  return address && address.value >> 32n === IPV4_MAPPED ? ipv4Within(address, 0) : address;
}

/** A CIDR range or one address, if `text` is one. A range of mapped addresses is the IPv4 range that they stand for. */
export function parseSubnet(text: string): Subnet | undefined {
  const [, written = text, length] = /^(.+)\/(\d+)$/.exec(text) ?? [];
  const address = parseAsWritten(written);
  if (!address) return undefined;
  const prefix = Number(length ?? address.bits);
  if (prefix > address.bits) return undefined;
  const isMapped = address.value >> 32n === IPV4_MAPPED && prefix >= 96;
  return isMapped ? { ...ipv4Within(address, 0), prefix: prefix - 96 } : { ...address, prefix };
}

export function inSubnet(address: Address, subnet: Subnet): boolean {
  const free = BigInt(subnet.bits - subnet.prefix);
  return address.bits === subnet.bits && address.value >> free === subnet.value >> free;
}

/** Text that is the same for two subnets only if they are the same. */
export function subnetKey({ bits, value, prefix }: Subnet): string {
  return [bits, value, prefix].join('/');
}
