// The result of download().
import { removeFile } from '../base/files/tempfile.js';
import { ChunkedIO } from '../chunked-io/chunked-io.js';
import { FileSource } from '../chunked-io/local-source.js';
import { readerSettings, type ChunkedIOOptions } from '../chunked-io/options.js';
import { ReaderSetup } from '../chunked-io/reader-setup.js';
import { ReplyInfo } from '../http/headers/response-info.js';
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

export class SavedFile extends ReplyInfo implements DownloadedFile {
  readonly path: string;
  readonly size: number;
  readonly checksum: string | undefined;
  readonly #info: ReplyInfo;
  readonly #temporary: boolean;
  #deleted = false;

  constructor(
    info: ReplyInfo,
    stored: Pick<DownloadedFile, 'path' | 'size' | 'checksum'>,
    temporary: boolean,
  ) {
    super(info);
    this.path = stored.path;
    this.size = stored.size;
    this.checksum = stored.checksum;
    this.#info = info;
    this.#temporary = temporary;
  }

  open(options: Omit<ChunkedIOOptions, 'size' | 'data'> = {}): ChunkedIO<ResponseInfo> {
    const { path, size, charset } = this;
    const setup = ReaderSetup.ofLocal(new FileSource(path, size), 0, size, readerSettings(options), {
      charset,
    });
    return new ChunkedIO(setup, { data: this.#info });
  }

  async delete(): Promise<void> {
    // A second call must not take a later download to the same path.
    if (!this.#deleted) await removeFile(this.path);
    this.#deleted = true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#temporary) await this.delete();
  }
}
