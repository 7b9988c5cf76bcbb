// Reads the frames of a zstd file (RFC 8878), with Node decoding each. Its own decoder may report a clean end
// for half a frame, and does not say how large a window a frame needs.
import { turnIfDue } from '../waiting/event-loop.js';
import { BadCompression, CompressedInput, cutShort } from './compressed-input.js';
import { DECODER_OPTIONS, runDecoder, type ZlibDecoder } from './run-decoder.js';
import { mayStart } from './signatures.js';
import { zlib } from '../builtins.js';

/** What Node 22.15 and later have. */
interface Zstd {
  createZstdDecompress?: (options: object) => ZlibDecoder;
  zstdDecompressSync: (input: Buffer, options: object) => Buffer;
  constants: { ZSTD_d_windowLogMax: number };
}

const zstd = (): Zstd => zlib() as unknown as Zstd;

export const hasZstd = (): boolean => zstd().createZstdDecompress !== undefined;

/** zstd's own default: a decoder holds as much memory as its window. */
export const DEFAULT_WINDOW = 2 ** 27;
const MAX_WINDOW_LOG = 31;
/** A frame of up to this length is decoded on the spot: a trip to another thread would take longer. */
const SMALL_FRAME = 16 * 1024;

const FRAME_MAGIC = 0xfd2fb528;
const BLOCK_HEADER = 3;
const RLE_BLOCK = 1;
const CHECKSUM = 4;

interface FrameHeader {
  readonly length: number;
  readonly window: number;
  readonly contentSize: number | undefined;
  readonly checksumLength: number;
}

/** Parses the header at hand, and consumes nothing. */
async function peekHeader(input: CompressedInput): Promise<FrameHeader> {
  if (!(await input.has(5))) throw cutShort();
  const flags = input.atHand[4] as number;
  const singleSegment = (flags & 0x20) !== 0;
  const sizeLength = [singleSegment ? 1 : 0, 2, 4, 8][flags >> 6] as number;
  const length = 5 + (singleSegment ? 0 : 1) + ([0, 1, 2, 4][flags & 3] as number) + sizeLength;
  if (!(await input.has(length))) throw cutShort();
  const field = input.atHand.subarray(length - sizeLength, length);
  const contentSize = field.reduceRight((sum, byte) => sum * 256 + byte, 0) + (sizeLength === 2 ? 256 : 0);
  const descriptor = input.atHand[5] as number;
  return {
    length,
    window: singleSegment ? contentSize : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8),
    contentSize: sizeLength > 0 ? contentSize : undefined,
    checksumLength: flags & 4 ? CHECKSUM : 0,
  };
}

/** Follows the block headers in `bytes` from the one at `from`. `end` is where the last one that it saw leads. */
function walkBlocks(bytes: Buffer, from: number): { end: number; last: boolean } {
  let [end, last] = [from, false];
  while (!last && end + BLOCK_HEADER <= bytes.length) {
    const header = bytes.readUIntLE(end, BLOCK_HEADER);
    last = (header & 1) === 1;
    end += BLOCK_HEADER + (((header >> 1) & 3) === RLE_BLOCK ? 1 : header >> 3);
  }
  return { end, last };
}

/** The bytes of one frame. A step that fails loses its output, so the checksum comes apart from the rest. */
async function* frameBytes(input: CompressedInput, header: FrameHeader): AsyncGenerator<Buffer, undefined> {
  for (let end = header.length, last = false; end > 0 || !last;) {
    if (!(await input.has(end === 0 ? BLOCK_HEADER : 1))) throw cutShort();
    if (!last) ({ end, last } = walkBlocks(input.atHand, end));
    const piece = input.take(end);
    end -= piece.length;
    yield piece;
  }
  if (header.checksumLength > 0) yield await input.read(header.checksumLength);
}

/** The content of the frame at hand, if it is all there, small and sound. */
function decodeSmall(input: CompressedInput, header: FrameHeader, params: object): Buffer[] | undefined {
  const start = input.atHand.subarray(0, SMALL_FRAME);
  const { end, last } = walkBlocks(start, header.length);
  const length = end + header.checksumLength;
  if (!last || length > start.length) return undefined;
  try {
    const options = { params, maxOutputLength: DECODER_OPTIONS.chunkSize };
    const content = zstd().zstdDecompressSync(start.subarray(0, length), options);
    input.take(length);
    return content.length > 0 ? [content] : [];
  } catch {
    return undefined;
  }
}

async function* decodeFrame(input: CompressedInput, maxWindowSize: number): AsyncGenerator<Buffer> {
  const header = await peekHeader(input);
  const { window, contentSize = Infinity } = header;
  if (window > maxWindowSize) {
    const limit = `the maxWindowSize of decompressed() is ${maxWindowSize}`;
    throw new BadCompression(`a frame needs a window of ${window} bytes, but ${limit}`, false);
  }
  const windowLog = Math.min(MAX_WINDOW_LOG, Math.ceil(Math.log2(Math.max(window, DEFAULT_WINDOW))));
  const params = { [zstd().constants.ZSTD_d_windowLogMax]: windowLog };
  const small = decodeSmall(input, header, params);
  if (small) return yield* small;
  const chunkSize = Math.min(DECODER_OPTIONS.chunkSize, Math.max(SMALL_FRAME, contentSize));
  const pieces = frameBytes(input, header);
  const frame = new CompressedInput({ next: async () => (await pieces.next()).value ?? null });
  yield* runDecoder((zstd() as Required<Zstd>).createZstdDecompress({ params, chunkSize }), frame);
}

async function skipFrame(input: CompressedInput): Promise<void> {
  for (let left = (await input.read(8)).readUInt32LE(4); left > 0; left -= input.take(left).length)
    if (!(await input.has(1))) throw cutShort();
}

export async function* zstdFrames(input: CompressedInput, maxWindowSize: number): AsyncGenerator<Buffer> {
  if (!hasZstd()) throw new BadCompression('this Node has no zstd, which came with 22.15', false);
  for (let first = true; await input.has(1); first = false) {
    await input.has(4);
    if (!mayStart('zstd', input.atHand))
      throw new BadCompression(first ? 'it has no zstd header' : 'other data follows its last frame', false);
    if (input.atHand.length < 4) throw cutShort();
    if (input.atHand.readUInt32LE() === FRAME_MAGIC) yield* decodeFrame(input, maxWindowSize);
    else await skipFrame(input);
    await turnIfDue();
  }
}
