// The sources, targets and options of uploadParts(), and their checked form.
import type { FileHandle } from 'node:fs/promises';
import { bound, integer, oneOf, optional, record, wrongType } from '../base/arguments.js';
import type { ByteSource } from '../base/chunks/source-types.js';
import type { UploadedPart } from '../base/errors.js';
import { optionWarner } from '../base/option-warnings.js';
import type { ChunkedIO } from '../chunked-io/chunked-io.js';
import type { HeaderValues, HttpOptions } from '../http/options.js';
import { PART_ALGORITHMS } from './part-digest.js';

/**
 * What {@link uploadParts} can send: a path (a string is never content), a `file:` URL, a `FileHandle`,
 * a `Blob`, a `Uint8Array`, a reader, or an iterable of chunks.
 */
export type UploadSource = URL | FileHandle | Blob | ChunkedIO | ByteSource;

/** Where one part goes. */
export interface UploadTarget {
  /** An http or https URL, usually presigned. */
  url: string | URL;
  /** Headers for this part alone. They win over the `headers` option. */
  headers?: HeaderValues | undefined;
  /**
   * The server already has this many bytes of the part, so the body, `Content-Length` and `Content-MD5` cover
   * the rest. With all of it skipped, no request is made. Skipping more than any earlier try did counts as progress, so the count of `retries` starts again.
   */
  skip?: number | undefined;
}

/** A URL with the bytes that belong there, as a service hands it out. */
export interface ListedTarget extends UploadTarget {
  /** The offset of the part's first byte. */
  from: number;
  /** The offset of its last byte. The last part's may lie past the source's end. */
  to: number;
}

/** The part that a {@link TargetFunction} is asked about. */
export interface PartRequest extends Pick<UploadedPart, 'number' | 'from' | 'to' | 'size'> {
  /** The part's digest in base64, if the `checksum` option asks for one. */
  checksum: string | undefined;
  /** Which try this is, counting from 1. */
  attempt: number;
}

/** Names a part's URL. It is called afresh for every try, and is itself retried if it throws. */
export type TargetFunction = (
  part: PartRequest,
) => string | URL | UploadTarget | Promise<string | URL | UploadTarget>;

/** An entry of a list, which may also be numbered, and whose URL may be asked for. A {@link ListedTarget} is one. */
export interface ListedPart extends Omit<ListedTarget, 'url'> {
  /** A function is asked on every try, so it can renew a URL that expires. Its `headers` and `skip` win over the entry's. */
  url: string | URL | TargetFunction;
  /** The part's number in the whole upload. It is needed with `partial`, and ignored without. */
  number?: number | undefined;
}

/** Where {@link uploadParts} sends: one URL for the whole source, a list of ranges, or a function that names each part's URL. */
export type UploadTargets = string | URL | readonly (ListedTarget | ListedPart)[] | TargetFunction;

/** A part that is already stored. An {@link UploadedPart} is one. */
export interface CompletedPart {
  /** Counts from 1. */
  number: number;
  /** Its length in bytes, which must be what the plan gives this number. */
  size: number;
  /** Passed on to the result. */
  etag?: string | undefined;
  /** Its CRC32, MD5, SHA-1 or SHA-256 in base64, told apart by length. If the source's bytes have a different one, the part is sent again. */
  checksum?: string | undefined;
}

/** The options of {@link uploadParts}. Those of HTTP are for the targets alone; `maxSize` limits the source. */
export interface UploadOptions extends Omit<HttpOptions, 'body' | 'decompress' | 'reauthorize'> {
  /** With a function: the size of every part but the last. Default 8 MiB, or more to fit a known size in `maxParts`. */
  partSize?: number | undefined;
  /** More parts than this is a `TooLargeError`, before anything is sent if the size is known. Default 10 000. */
  maxParts?: number | undefined;
  /** How many parts are in flight. Default 4. */
  concurrency?: number | undefined;
  /** Computes each part's digest. An MD5 also goes out as `Content-MD5`. {@link UploadCallOptions} has two more algorithms. */
  checksum?: 'md5' | 'sha256' | undefined;
  /**
   * The list is only some of an upload's parts, as when a service resumes one. Each entry needs its `number`.
   * Entries ascend and may leave gaps, and only their bytes are sent and counted.
   *
   * @example
   * ```ts
   * import { uploadParts } from 'chunked-io';
   *
   * const missing = [{ number: 2, from: 8_388_608, to: 16_777_215, url: 'https://store.example/2?signed' }];
   * const parts = await uploadParts('big.iso', missing, { partial: true });
   * ```
   */
  partial?: boolean | undefined;
  /** Parts that are already stored, and are not sent again. Of two with one number, the later counts. */
  completed?: readonly CompletedPart[] | undefined;
  /** Gets each part once it is stored, and is awaited. If it throws, the upload fails with that error. */
  onPart?: ((part: UploadedPart) => unknown) | undefined;
  /**
   * Sees each final reply, which may be a 3xx with no `Location`, and is awaited. `true` means that the part
   * is stored, `false` that it is to be tried again within `retries`, and `undefined` leaves the usual rule.
   */
  isStored?:
    | ((
        response: NonNullable<UploadedPart['response']>,
        part: PartRequest,
      ) => boolean | undefined | Promise<boolean | undefined>)
    | undefined;
  /** Where a one-shot source's parts of over 64 MiB are held. Default: the system's folder. */
  tmpDir?: string | undefined;
}

/** What {@link uploadParts} takes: {@link UploadOptions}, with two more algorithms for `checksum`. */
export interface UploadCallOptions extends Omit<UploadOptions, 'checksum'> {
  /**
   * Computes each part's digest in base64, for the target function and the record. A CRC32 is big-endian, as
   * S3 has it. An MD5 also goes out as `Content-MD5`; any other is the target function's to send.
   *
   * @example
   * ```ts
   * import { uploadParts, type TargetFunction } from 'chunked-io';
   *
   * declare function presign(partNumber: number, crc32: string | undefined): Promise<string>;
   *
   * const target: TargetFunction = async ({ number, checksum }) => ({
   *   url: await presign(number, checksum),
   *   headers: { 'x-amz-checksum-crc32': checksum },
   * });
   * await uploadParts('backup.tar', target, { checksum: 'crc32' });
   * ```
   */
  checksum?: 'crc32' | 'md5' | 'sha1' | 'sha256' | undefined;
}

export const DEFAULT_CONCURRENCY = 4;

export interface UploadSettings extends Pick<
  UploadCallOptions,
  'partSize' | 'checksum' | 'onPart' | 'isStored' | 'tmpDir'
> {
  readonly partial: boolean;
  readonly maxParts: number;
  readonly concurrency: number;
  readonly completed: ReadonlyMap<number, CompletedPart>;
}

const warnOfSlips = optionWarner(
  ['partSize', 'maxParts', 'concurrency', 'checksum', 'partial', 'completed', 'onPart', 'isStored', 'tmpDir'],
  {
    queueSize: 'write concurrency',
    chunkSize: 'write partSize',
  },
);

function completedByNumber(completed: readonly CompletedPart[] = []): Map<number, CompletedPart> {
  if (!Array.isArray(completed)) throw wrongType('completed', 'an array', completed);
  return new Map(
    completed.map((part: CompletedPart, index) => {
      const name = `completed[${index}]`;
      integer(`${name}.size`, record(name, part).size);
      optional(`${name}.etag`, part.etag, 'string');
      optional(`${name}.checksum`, part.checksum, 'string');
      return [integer(`${name}.number`, part.number, 1), part];
    }),
  );
}

export function uploadSettings(options: UploadCallOptions): UploadSettings {
  warnOfSlips(options);
  const { partSize, checksum, concurrency = DEFAULT_CONCURRENCY } = options;
  return {
    partSize: partSize === undefined ? undefined : integer('partSize', partSize, 1),
    partial: optional('partial', options.partial, 'boolean') ?? false,
    maxParts: bound('maxParts', options.maxParts, 10_000, 1),
    concurrency: integer('concurrency', concurrency, 1),
    checksum: checksum === undefined ? undefined : oneOf('checksum', checksum, PART_ALGORITHMS),
    completed: completedByNumber(options.completed),
    onPart: optional('onPart', options.onPart, 'function'),
    isStored: optional('isStored', options.isStored, 'function'),
    tmpDir: optional('tmpDir', options.tmpDir, 'string'),
  };
}
