// A user's program that compiled against 0.3.0, and so must always compile. Add to it, but change nothing.
import type { FileHandle } from 'node:fs/promises';
import { ChunkedIO, createClient, download, open, part } from 'chunked-io';
import type {
  ChunkSource,
  Client,
  DownloadCallOptions,
  HttpOptions,
  ListedTarget,
  OpenOptions,
  PartOptions,
  PartSource,
  RangeSource,
  TargetFunction,
  UploadCallOptions,
  UploadSource,
  UploadedPart,
} from 'chunked-io';

declare const io: ChunkedIO;
declare const anyBuffer: Buffer;
declare const anyStream: ReadableStream<Uint8Array>;
declare function use<Type>(value: Type): void;

// A variable that takes its type from a result still takes any Buffer.
let bytes = await io.read();
use<Buffer>(bytes);
bytes = anyBuffer;
use<Uint8Array>(bytes);
[await io.peek(1), await io.readAt(0, 1)].push(anyBuffer);
let stream = io.toWebStream();
use<ReadableStream<Uint8Array>>(stream);
stream = anyStream;
use<ReadableStream>(stream);
use<AsyncIterable<Buffer>>(io);
use<ChunkSource>(io);

declare function plainChunks(): AsyncIterableIterator<Buffer>;

class Subclass extends ChunkedIO {
  constructor(chunks: ChunkSource) {
    super(chunks);
  }
  static override fromRanges<Data>(source: RangeSource): ChunkedIO<Data> {
    return super.fromRanges(source);
  }
  override async read(): Promise<Buffer> {
    return anyBuffer;
  }
  override async readAt(position: number, length: number): Promise<Buffer> {
    return anyBuffer.subarray(position, position + length);
  }
  override [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return plainChunks();
  }
  override toWebStream(): ReadableStream<Uint8Array> {
    return anyStream;
  }
}
use<(typeof ChunkedIO<unknown>)['fromRanges']>(Subclass.fromRanges);

use<Partial<ChunkedIO>>({
  readPartial: async () => anyBuffer,
  readExactly: async () => anyBuffer,
  readUntil: async () => anyBuffer,
  peek: async () => anyBuffer,
  chunks: plainChunks,
});

// Stubs and wrappers, typed with the names that there were.
declare function oldUpload(
  source: UploadSource,
  targets: readonly ListedTarget[] | TargetFunction,
  options?: UploadCallOptions,
): Promise<UploadedPart[]>;
use<Client>({
  ...createClient(),
  open: (url: string | URL, options?: OpenOptions) => open(url, options),
  download: (url: string | URL, options?: DownloadCallOptions) => download(url, options),
  part: <Data,>(source: PartSource, from: number, to?: number, options?: PartOptions<Data>) =>
    part(source, from, to, options),
  uploadParts: oldUpload,
});

use<Partial<Client>>({ open: (url, options) => oldOpen(url, options?.body) });
declare function oldOpen(
  url: string | URL,
  body?: ChunkSource | Blob | URLSearchParams,
): ReturnType<typeof open>;

// What a program reads out of our types still fits where it did.
declare const options: HttpOptions;
declare const ranges: RangeSource;
declare const source: UploadSource;
declare const firstArgument: ConstructorParameters<typeof ChunkedIO>[0];
declare const rangesArgument: Parameters<typeof ChunkedIO.fromRanges>[0];
use<ChunkSource | Blob | URLSearchParams | undefined>(options.body);
use<ChunkSource>(await ranges.range(0, 1, AbortSignal.abort()));
use<URL | FileHandle | Blob | ChunkedIO | ChunkSource>(source);
use<ChunkSource>(firstArgument);
use<RangeSource>(rangesArgument);

const range = await ranges.range(0, 1, AbortSignal.abort());
if (range instanceof ReadableStream) use<ReadableStream<Uint8Array | string>>(range);
if (range instanceof ReadableStream) await range.getReader().read();
else if (!(range instanceof Uint8Array)) for await (const chunk of range) use<Uint8Array | string>(chunk);

// ChunkSource is what it was, and no wider.
declare const chunks: ChunkSource;
use<
  | AsyncIterable<Uint8Array | string>
  | Iterable<Uint8Array | string>
  | ReadableStream<Uint8Array | string>
  | Uint8Array
>(chunks);
