// Every public name of the package.

export { ChunkedIO } from './chunked-io/chunked-io.js';
export { createClient, download, open, part, uploadParts } from './client.js';
export {
  BlockedAddressError,
  ChecksumError,
  ChunkedIOError,
  ClientError,
  ClosedError,
  ConnectionError,
  DecodeError,
  EOFError,
  InvalidUrlError,
  NotFoundError,
  NotModifiedError,
  NotRewindableError,
  OutOfRangeError,
  ResponseError,
  ServerError,
  SizeMismatchError,
  SourceChangedError,
  TLSError,
  TimeoutError,
  TooLargeError,
  TooManyRedirectsError,
  UploadError,
} from './base/errors.js';

export type { ByteSource, ChunkSource, SourceChunk } from './base/chunks/source-types.js';
export type { ByteStream, Bytes } from './chunked-io/result-types.js';
export type { ChunksOptions } from './chunked-io/reads/chunk-iteration.js';
export type {
  ArrayBufferRangeSource,
  ChunkedIOOptions,
  RangeSource,
  ReaderChecksum,
} from './chunked-io/options.js';
export type { DecompressedOptions } from './chunked-io/reads/decompressed.js';
export type { ReadAtOptions } from './chunked-io/reads/read-at.js';
export type { SlicesOptions } from './chunked-io/reads/slices.js';
export type { StreamOptions } from './chunked-io/reads/to-stream.js';
export type { GetsOptions, LinesOptions } from './chunked-io/text/line-options.js';
export type { ToFileOptions } from './chunked-io/reads/to-file.js';
export type { Client, ClientOptions } from './client.js';
export type { ChecksumOptions } from './base/checksum/options.js';
export type { DownloadedFile } from './download/downloaded-file.js';
export type { OpenOptions } from './download/open.js';
export type { DownloadCallOptions, DownloadOptions } from './download/options.js';
export type { UploadedPart } from './base/errors.js';
export type {
  EventDetails,
  EventFields,
  EventReason,
  KnownReason,
  TransferEvent,
} from './http/event-types.js';
export type {
  Dispatcher,
  HeaderValues,
  HttpOptions,
  NewCredentials,
  Progress,
  ReauthorizeRequest,
  ResponseInfo,
  RetryEvent,
  TLSOptions,
} from './http/options.js';
export type { PartOptions, PartSource } from './range/part.js';
export type {
  CompletedPart,
  ListedPart,
  ListedTarget,
  PartRequest,
  TargetFunction,
  UploadCallOptions,
  UploadOptions,
  UploadSource,
  UploadTarget,
  UploadTargets,
} from './upload/options.js';
