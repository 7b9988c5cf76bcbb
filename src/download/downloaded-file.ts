import { inspect } from 'node:util';
import { ChunkedIO } from '../chunked-io/chunked-io.js';
import { readerSettings, type ChunkedIOOptions } from '../chunked-io/options.js';
import { Plan } from '../chunked-io/plan.js';
import { FileSource } from '../chunked-io/sources/file.js';
import { removeFile } from '../chunked-io/storage/tempfile.js';
import { showable } from '../http/headers/info.js';
import type { ResponseInfo } from '../http/options.js';

/** A finished download. It holds no descriptor, and nothing deletes it unless asked to. */
export interface DownloadedFile extends ResponseInfo, AsyncDisposable {
  /** The absolute path. */
  readonly path: string;
  /** The length in bytes. */
  readonly size: number;
  /** The digest in lower-case hex, if the `checksum` option asked for one. */
  readonly checksum: string | undefined;
  /** A reader on the file itself, with no copy. Its encoding defaults to the server's charset. */
  open(options?: Omit<ChunkedIOOptions, 'size' | 'data'>): ChunkedIO<ResponseInfo>;
  /** Deletes the file, be it a tempfile or a destination. Safe to repeat. */
  delete(): Promise<void>;
  /** Deletes a tempfile, and leaves a destination. */
  [Symbol.asyncDispose](): Promise<void>;
}

type Stored = Pick<DownloadedFile, 'path' | 'size' | 'checksum'>;

export function downloadedFile(info: ResponseInfo, stored: Stored, temporary: boolean): DownloadedFile {
  const { path, size } = stored;
  const { status, url, contentType, charset, filename } = info;
  let deleted = false;
  const file: DownloadedFile = {
    ...stored,
    status,
    get headers() {
      return info.headers;
    },
    url,
    contentType,
    charset,
    filename,
    open: (options = {}) =>
      new ChunkedIO(
        Plan.ofWindow(new FileSource(path, size), 0, size, readerSettings(options), { charset }),
        { data: info },
      ),
    async delete() {
      // A second call must not take a later download to the same path.
      if (!deleted) await removeFile(path);
      deleted = true;
    },
    async [Symbol.asyncDispose]() {
      if (temporary) await file.delete();
    },
  };
  return Object.defineProperty(file, inspect.custom, { value: () => ({ ...stored, ...showable(info) }) });
}
