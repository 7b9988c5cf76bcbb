import { Readable } from "node:stream";
import { FileHandle } from "node:fs/promises";
interface ChunksOptions {
    size?: number | undefined;
    maxWait?: number | undefined;
}
type ChunkSource = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string> | ReadableStream<Uint8Array | string> | Uint8Array | string;
interface RangeSource {
    size: number;
    range(from: number, to: number, signal: AbortSignal): ByteSource | Promise<ByteSource>;
}
interface ChunkedIOOptions<Data = unknown> {
    size?: number | undefined;
    rewindable?: boolean | undefined;
    encoding?: string | undefined;
    onInvalid?: "error" | "replace" | undefined;
    onClose?: (() => unknown) | undefined;
    data?: Data | undefined;
    maxSize?: number | undefined;
    maxLineLength?: number | undefined;
    memoryLimit?: number | undefined;
    maxCacheSize?: number | undefined;
    tmpDir?: string | undefined;
    namedCache?: boolean | undefined;
    connections?: number | undefined;
    appendOnly?: boolean | undefined;
    signal?: AbortSignal | undefined;
}
declare class ChunkedIOError extends Error {
    readonly code: string;
    constructor(message?: string, options?: ErrorOptions);
}
declare class ClosedError extends ChunkedIOError {
    readonly code: string;
}
declare class EOFError extends ChunkedIOError {
    readonly code: string;
}
declare class NotRewindableError extends ChunkedIOError {
    readonly code: string;
}
declare class DecodeError extends ChunkedIOError {
    readonly code: string;
    readonly offset: number;
    readonly encoding: string;
    constructor(message: string, facts: {
        offset: number;
        encoding: string;
    } & ErrorOptions);
}
declare class SizeMismatchError extends ChunkedIOError {
    readonly code: string;
    readonly expected: number;
    readonly actual: number;
    constructor(message: string, facts: {
        expected: number;
        actual: number;
    } & ErrorOptions);
}
declare class OutOfRangeError extends ChunkedIOError {
    readonly code: string;
    readonly from: number;
    readonly size: number;
    constructor(message: string, facts: {
        from: number;
        size: number;
    } & ErrorOptions);
}
declare class TooLargeError extends ChunkedIOError {
    readonly code: string;
    readonly limit: number;
    readonly size: number;
    constructor(message: string, facts: {
        limit: number;
        size: number;
    } & ErrorOptions);
}
declare class SourceChangedError extends ChunkedIOError {
    readonly code: string;
}
declare class ChecksumError extends ChunkedIOError {
    readonly code: string;
    readonly expected: string;
    readonly actual: string;
    constructor(message: string, facts: {
        expected: string;
        actual: string;
    } & ErrorOptions);
}
interface UploadedPart {
    number: number;
    from: number;
    to: number;
    size: number;
    etag?: string;
    checksum?: string;
    response?: {
        status: number;
        headers: Record<string, string>;
        body: string;
    };
}
declare class UploadError extends ChunkedIOError {
    #private;
    readonly code: string;
    readonly part: number;
    constructor(message: string, facts: {
        part: number;
        completed: UploadedPart[];
    } & ErrorOptions);
    get completed(): UploadedPart[];
}
declare class InvalidUrlError extends ChunkedIOError {
    readonly code: string;
}
declare class BlockedAddressError extends ChunkedIOError {
    readonly code: string;
    readonly address: string;
    constructor(message: string, facts: {
        address: string;
    } & ErrorOptions);
}
declare class TooManyRedirectsError extends ChunkedIOError {
    readonly code: string;
    readonly limit: number;
    constructor(message: string, facts: {
        limit: number;
    } & ErrorOptions);
}
declare class ResponseError extends ChunkedIOError {
    #private;
    readonly code: string;
    readonly status: number;
    constructor(message: string, facts: {
        status: number;
        url: string;
        headers: Headers;
        body: string;
    } & ErrorOptions);
    get url(): string;
    get headers(): Headers;
    get body(): string;
}
declare class NotModifiedError extends ResponseError {
    readonly code: string;
}
declare class ServerError extends ResponseError {
    readonly code: string;
}
declare class ClientError extends ResponseError {
    readonly code: string;
}
declare class NotFoundError extends ClientError {
    readonly code: string;
}
declare class ConnectionError extends ChunkedIOError {
    readonly code: string;
}
declare class TimeoutError extends ConnectionError {
    readonly code: string;
}
declare class TLSError extends ConnectionError {
    readonly code: string;
}
type SlicesOptions = {
    lines: number;
    bytes?: undefined;
} | {
    bytes: number;
    lines?: undefined;
};
interface StreamOptions {
    autoClose?: boolean | undefined;
}
interface GetsOptions {
    separator?: string | null | undefined;
    limit?: number | undefined;
    chomp?: boolean | undefined;
}
interface LinesOptions {
    separator?: string | null | undefined;
    chomp?: boolean | undefined;
}
interface ToFileOptions {
    extension?: string | undefined;
}
declare class ChunkedIO<Data = unknown> implements AsyncIterable<Bytes>, AsyncDisposable {
    #private;
    readonly data: Data;
    constructor(chunks: ByteSource | ArrayBufferLike, options?: ChunkedIOOptions<Data> & ReaderChecksum);
    constructor(chunks: ByteSource, options?: ChunkedIOOptions<Data> & ReaderChecksum);
    static fromRanges<Data = unknown>(source: ArrayBufferRangeSource, options?: Omit<ChunkedIOOptions<Data>, "size"> & ReaderChecksum): ChunkedIO<Data>;
    static fromRanges<Data = unknown>(source: RangeSource, options?: Omit<ChunkedIOOptions<Data>, "size"> & ReaderChecksum): ChunkedIO<Data>;
    static fromFile<Data = unknown>(file: string | URL | FileHandle | Blob, options?: Omit<ChunkedIOOptions<Data>, "size"> & ReaderChecksum): Promise<ChunkedIO<Data>>;
    get pos(): number;
    get size(): number | undefined;
    get closed(): boolean;
    get rewindable(): boolean;
    get encoding(): string;
    set encoding(label: string);
    read(length?: undefined): Promise<Bytes>;
    read(length: number | undefined): Promise<Bytes | null>;
    readPartial(max?: number): Promise<Bytes>;
    readExactly(length: number): Promise<Bytes>;
    readInto(buffer: Uint8Array): Promise<number>;
    peek(length: number): Promise<Bytes>;
    readAt(position: number, length: number, options?: ReadAtOptions): Promise<Bytes>;
    readUntil(separator: string | Uint8Array, limit?: number): Promise<Bytes | null>;
    gets(limit?: number): Promise<string | null>;
    gets(separator: string | null | undefined, limit?: number): Promise<string | null>;
    gets(options: GetsOptions): Promise<string | null>;
    eof(): Promise<boolean>;
    rewind(): Promise<void>;
    seek(offset: number, whence?: "set" | "cur" | "end"): Promise<number>;
    toFile(options?: ToFileOptions): Promise<string>;
    [Symbol.asyncIterator](): AsyncIterableIterator<Bytes>;
    chunks(options?: ChunksOptions): AsyncIterableIterator<Bytes>;
    lines(options?: LinesOptions): AsyncIterableIterator<string>;
    eachLine(callback: (line: string) => unknown, options?: LinesOptions): Promise<void>;
    lineBatches(count: number, options?: LinesOptions): AsyncIterableIterator<string[]>;
    slices(options: SlicesOptions): AsyncIterableIterator<ChunkedIO>;
    decompressed<NewData = Data>(options?: DecompressedOptions<NewData>): ChunkedIO<NewData>;
    toReadable(options?: StreamOptions): Readable;
    toWebStream(options?: StreamOptions): ByteStream;
    close(): Promise<void>;
    [Symbol.asyncDispose](): Promise<void>;
}
type HeaderValues = Record<string, string | number | readonly string[] | undefined> | Headers;
interface Progress {
    transferred: number;
    total: number | undefined;
}
interface RetryEvent {
    error: Error;
    attempt: number;
    delay: number;
}
interface TLSOptions {
    ca?: string | Uint8Array | readonly (string | Uint8Array)[] | undefined;
    cert?: string | Uint8Array | undefined;
    key?: string | Uint8Array | undefined;
    rejectUnauthorized?: boolean | undefined;
}
interface Dispatcher {
    dispatch(options: never, handler: never): unknown;
}
interface HttpOptions {
    headers?: HeaderValues | undefined;
    method?: string | undefined;
    body?: ByteSource | Blob | URLSearchParams | undefined;
    maxRedirects?: number | undefined;
    maxSize?: number | undefined;
    maxBytesPerSecond?: number | undefined;
    connectTimeout?: number | undefined;
    readTimeout?: number | undefined;
    retries?: number | undefined;
    retryFor?: number | undefined;
    onEvent?: ((event: TransferEvent) => unknown) | undefined;
    reauthorize?: ((request: ReauthorizeRequest) => NewCredentials | undefined | void | Promise<NewCredentials | undefined | void>) | undefined;
    onRetry?: ((event: RetryEvent) => void) | undefined;
    onProgress?: ((progress: Progress) => void) | undefined;
    decompress?: boolean | undefined;
    proxy?: string | URL | undefined;
    tls?: TLSOptions | undefined;
    publicOnly?: boolean | {
        allow?: readonly string[] | undefined;
    } | undefined;
    dispatcher?: Dispatcher | undefined;
    signal?: AbortSignal | undefined;
}
interface ResponseInfo {
    readonly status: number;
    readonly headers: Headers;
    readonly url: string;
    readonly contentType: string | undefined;
    readonly charset: string | undefined;
    readonly filename: string | undefined;
}
interface DownloadedFile extends ResponseInfo, AsyncDisposable {
    readonly path: string;
    readonly size: number;
    readonly checksum: string | undefined;
    open(options?: Omit<ChunkedIOOptions, "size" | "data">): ChunkedIO<ResponseInfo>;
    delete(): Promise<void>;
    [Symbol.asyncDispose](): Promise<void>;
}
interface OpenOptions extends HttpOptions, Omit<ChunkedIOOptions, "size" | "data"> {
    probe?: number | undefined;
}
interface ChecksumOptions {
    algorithm: string;
    expected?: string | undefined;
}
interface DownloadOptions extends HttpOptions {
    destination?: string | URL | undefined;
    directory?: string | URL | undefined;
    extension?: string | undefined;
    tmpDir?: string | undefined;
    checksum?: ChecksumOptions | undefined;
    connections?: number | undefined;
    resume?: boolean | {
        key?: string | undefined;
    } | undefined;
}
type PartSource = string | URL | FileHandle | Blob | Uint8Array | ChunkedIO;
interface PartOptions<Data = unknown> extends HttpOptions, Omit<ChunkedIOOptions<Data>, "size"> {
}
type UploadSource = URL | FileHandle | Blob | ChunkedIO | ByteSource;
interface UploadTarget {
    url: string | URL;
    headers?: HeaderValues | undefined;
    skip?: number | undefined;
}
interface ListedTarget extends UploadTarget {
    from: number;
    to: number;
}
interface PartRequest extends Pick<UploadedPart, "number" | "from" | "to" | "size"> {
    checksum: string | undefined;
    attempt: number;
}
type TargetFunction = (part: PartRequest) => string | URL | UploadTarget | Promise<string | URL | UploadTarget>;
interface CompletedPart {
    number: number;
    size: number;
    etag?: string | undefined;
    checksum?: string | undefined;
}
interface UploadOptions extends Omit<HttpOptions, "body" | "decompress" | "reauthorize"> {
    partSize?: number | undefined;
    maxParts?: number | undefined;
    concurrency?: number | undefined;
    checksum?: "md5" | "sha256" | undefined;
    partial?: boolean | undefined;
    completed?: readonly CompletedPart[] | undefined;
    onPart?: ((part: UploadedPart) => unknown) | undefined;
    isStored?: ((response: NonNullable<UploadedPart["response"]>, part: PartRequest) => boolean | undefined | Promise<boolean | undefined>) | undefined;
    tmpDir?: string | undefined;
}
declare function open(url: string | URL, options?: OpenOptions & ReaderChecksum): Promise<ChunkedIO<ResponseInfo>>;
declare function download(url: string | URL, options?: DownloadCallOptions): Promise<DownloadedFile>;
declare function part<Data = unknown>(source: PartSource, from: number, to?: number, options?: PartOptions<Data>): Promise<ChunkedIO<Data>>;
declare function uploadParts(source: UploadSource, targets: UploadTargets, options?: UploadCallOptions): Promise<UploadedPart[]>;
interface ClientOptions extends Omit<OpenOptions, "method" | "body" | "checksum" | "appendOnly">, Pick<DownloadOptions, "connections" | "extension" | "directory">, Pick<UploadOptions, "partSize" | "maxParts" | "concurrency" | "onPart" | "isStored"> {
    maxConnections?: number | undefined;
}
interface Client extends AsyncDisposable {
    open: typeof open;
    download: typeof download;
    part: typeof part;
    uploadParts(this: void, source: UploadSource, targets: UploadTargets, options?: UploadCallOptions): Promise<UploadedPart[]>;
    close(): Promise<void>;
    [Symbol.asyncDispose](): Promise<void>;
}
declare function createClient(defaults?: ClientOptions): Client;
export { type ArrayBufferRangeSource, BlockedAddressError, type ByteSource, type ByteStream, type Bytes, ChecksumError, type ChecksumOptions, type ChunkSource, ChunkedIO, ChunkedIOError, type ChunkedIOOptions, type ChunksOptions, type Client, ClientError, type ClientOptions, ClosedError, type CompletedPart, ConnectionError, DecodeError, type DecompressedOptions, type Dispatcher, type DownloadCallOptions, type DownloadOptions, type DownloadedFile, EOFError, type EventDetails, type EventFields, type EventReason, type GetsOptions, type HeaderValues, type HttpOptions, InvalidUrlError, type KnownReason, type LinesOptions, type ListedPart, type ListedTarget, type NewCredentials, NotFoundError, NotModifiedError, NotRewindableError, type OpenOptions, OutOfRangeError, type PartOptions, type PartRequest, type PartSource, type Progress, type RangeSource, type ReadAtOptions, type ReaderChecksum, type ReauthorizeRequest, ResponseError, type ResponseInfo, type RetryEvent, ServerError, SizeMismatchError, type SlicesOptions, SourceChangedError, type SourceChunk, type StreamOptions, TLSError, type TLSOptions, type TargetFunction, TimeoutError, type ToFileOptions, TooLargeError, TooManyRedirectsError, type TransferEvent, type UploadCallOptions, UploadError, type UploadOptions, type UploadSource, type UploadTarget, type UploadTargets, type UploadedPart, createClient, download, open, part, uploadParts };
interface DecompressedOptions<Data = unknown> extends ChunkedIOOptions<Data> {
    format?: "auto" | "gzip" | "zstd" | "br" | "deflate" | undefined;
    maxWindowSize?: number | undefined;
}
interface ReaderChecksum {
    checksum?: ChecksumOptions | string | undefined;
}
type EventReason = KnownReason | (string & {});
type KnownReason = "connection-failed" | "timeout" | "error-status" | "not-stored" | "target-failed" | "unauthorized" | "no-validator" | "not-rangeable" | "range-ignored" | "range-refused" | "range-unusable" | "closed-ranges-only" | "if-range-failed" | "redirect-failed" | "connection-refused" | "connection-needed" | "other-validator" | "source-changed" | "checksum-mismatch" | "state-unusable" | "state-locked";
interface EventFields {
    readonly call: number;
    readonly url: string;
    readonly message: string;
}
type EventDetails = {
    readonly type: "request";
    readonly method: string;
    readonly range: string | undefined;
} | {
    readonly type: "response";
    readonly status: number;
} | {
    readonly type: "retry";
    readonly reason: EventReason;
    readonly attempt: number;
    readonly delay: number;
} | {
    readonly type: "resume";
    readonly bytes: number;
} | {
    readonly type: "fallback";
    readonly reason: EventReason;
} | {
    readonly type: "restart";
    readonly reason: EventReason;
    readonly bytes: number;
} | {
    readonly type: "end";
    readonly requests: number;
    readonly bytes: number;
    readonly error: string | undefined;
} | {
    readonly type: "reserved";
};
type TransferEvent = EventFields & EventDetails;
interface ReauthorizeRequest {
    url: string;
    status: number;
    signal: AbortSignal;
}
interface NewCredentials {
    url?: string | URL | undefined;
    headers?: HeaderValues | undefined;
}
interface DownloadCallOptions extends Omit<DownloadOptions, "checksum"> {
    checksum?: ChecksumOptions | string | undefined;
}
interface UploadCallOptions extends Omit<UploadOptions, "checksum"> {
    checksum?: "crc32" | "md5" | "sha1" | "sha256" | undefined;
}
interface ReadAtOptions {
    signal?: AbortSignal | undefined;
}
interface ListedPart extends Omit<ListedTarget, "url"> {
    url: string | URL | TargetFunction;
    number?: number | undefined;
}
type UploadTargets = string | URL | readonly (ListedTarget | ListedPart)[] | TargetFunction;
type SourceChunk = Uint8Array | string | ArrayBufferLike | readonly (Uint8Array | ArrayBufferLike)[];
type ByteSource = ChunkSource | (AsyncIterable<any> & AsyncIterable<SourceChunk>) | (Iterable<any> & Iterable<SourceChunk>) | (ReadableStream<any> & ReadableStream<SourceChunk>);
interface ArrayBufferRangeSource extends Omit<RangeSource, "range"> {
    range(from: number, to: number, signal: AbortSignal): ByteSource | ArrayBufferLike | Promise<ByteSource | ArrayBufferLike>;
}
declare const makeBuffer: (<Memory>(memory: Memory) => Buffer) & typeof Buffer.from;
declare const makeView: (new <Memory>(memory: Memory) => Uint8Array) & Uint8ArrayConstructor;
type Bytes = ReturnType<typeof makeBuffer<any>>;
type ByteStream = ReadableStream<InstanceType<typeof makeView<any>>>;
