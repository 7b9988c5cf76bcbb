// Reads the members of a gzip file (RFC 1952), with Node inflating each. Its own gunzip drops the good bytes
// just before a bad trailer or member, and takes a zero for the end of the file, whatever follows.
import type { Zlib } from 'node:zlib';
import { turnIfDue } from '../waiting/event-loop.js';
import { BadCompression, cutShort, type CompressedInput } from './compressed-input.js';
import { DECODER_OPTIONS, runDecoder } from './run-decoder.js';
import { zlib } from '../builtins.js';

const MAGIC = [0x1f, 0x8b, 8];
const HAS_HEADER_CRC = 2;
const HAS_EXTRA = 4;
const HAS_NAME = 8;
const HAS_COMMENT = 16;
const RESERVED_FLAGS = 0xe0;
/** A member of up to this length is inflated on the spot: a trip to another thread would take longer. */
const SMALL_MEMBER = 8 * 1024;

const corrupt = (reason: string): BadCompression => new BadCompression(reason, false);

async function skipHeader(input: CompressedInput, first: boolean): Promise<void> {
  const whole = await input.has(10);
  if (MAGIC.some((byte, index) => (input.atHand[index] ?? byte) !== byte))
    throw corrupt(first ? 'it has no gzip header' : 'other data follows its last member');
  if (!whole) throw cutShort();
  const flags = input.take(10)[3] as number;
  if (flags & RESERVED_FLAGS) throw corrupt('a header has unknown flags');
  if (flags & HAS_EXTRA) await input.read((await input.read(2)).readUInt16LE());
  for (const flag of [HAS_NAME, HAS_COMMENT]) {
    if (flags & flag) await input.skipUntil((byte) => byte === 0).then(() => input.read(1));
  }
  if (flags & HAS_HEADER_CRC) await input.read(2);
}

/** The content of the member at hand, if it is small and sound. */
function inflateSmall(input: CompressedInput): Buffer[] | undefined {
  try {
    const { buffer, engine } = zlib().inflateRawSync(input.atHand.subarray(0, SMALL_MEMBER), {
      info: true,
      maxOutputLength: DECODER_OPTIONS.chunkSize,
    }) as unknown as { buffer: Buffer; engine: Zlib };
    input.take(engine.bytesWritten);
    return buffer.length > 0 ? [buffer] : [];
  } catch {
    return undefined;
  }
}

/** Passes over the zeros that tape archives pad with. With `lenient`, anything but a member may follow those. */
async function hasAnotherMember(input: CompressedInput, lenient: boolean): Promise<boolean> {
  if (!(await input.has(1))) return false;
  const padded = input.atHand[0] === 0;
  return (
    (await input.skipUntil((byte) => byte !== 0)) && !(lenient && padded && input.atHand[0] !== MAGIC[0])
  );
}

export async function* gzipMembers(input: CompressedInput, lenient: boolean): AsyncGenerator<Buffer> {
  let first = true;
  do {
    await skipHeader(input, first);
    first = false;
    let crc = 0;
    let length = 0;
    for await (const chunk of inflateSmall(input) ??
      runDecoder(zlib().createInflateRaw(DECODER_OPTIONS), input)) {
      crc = zlib().crc32(chunk, crc);
      length += chunk.length;
      yield chunk;
    }
    const trailer = await input.read(8);
    if (trailer.readUInt32LE() !== crc || trailer.readUInt32LE(4) !== length % 2 ** 32)
      throw corrupt("a member's checksum or length does not match its content");
    await turnIfDue();
  } while (await hasAnotherMember(input, lenient));
}
