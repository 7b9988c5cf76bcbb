// The options of download(), and their checked form.
import { resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { integer, optional, record, wrongType, wrongValue } from '../base/arguments.js';
import { checksumSettings, type ChecksumOptions, type ChecksumSettings } from '../base/checksum/options.js';
import { dottedExtension } from '../base/files/tempfile.js';
import { optionWarner } from '../base/option-warnings.js';
import type { HttpOptions } from '../http/options.js';

/** The options of {@link download}. */
export interface DownloadOptions extends HttpOptions {
  /**
   * The file's path, in a folder that exists. It is staged beside there and renamed on success, so a
   * failure leaves any old file whole. With neither this nor `directory`, the result is a private tempfile.
   */
  destination?: string | URL | undefined;
  /**
   * In place of `destination`: a folder, which is made if need be. The file gets the server's name, made safe,
   * or `download`. No file is ever replaced: a name that is taken gets ` (1)`, ` (2)` before its extension.
   */
  directory?: string | URL | undefined;
  /** The tempfile's extension, with or without the dot. Default: the remote file's. */
  extension?: string | undefined;
  /** Where the tempfile goes. Default: the system's folder. */
  tmpDir?: string | undefined;
  /**
   * A digest to compute, and to check if `expected` is given. With that, a download also resumes and spreads over
   * connections where validators are missing or differ. `download()` takes a string too: see {@link DownloadCallOptions}.
   *
   * @example
   * ```ts
   * import { download } from 'chunked-io';
   *
   * await using file = await download('https://example.com/disk.iso', { checksum: { algorithm: 'sha256' } });
   * console.log(file.checksum); // in hex
   * ```
   */
  checksum?: ChecksumOptions | undefined;
  /** How many ranges to fetch at once. Default 1. Where the server can't serve ranges, one is used. */
  connections?: number | undefined;
  /**
   * Keeps `NAME.part` and `NAME.part.json` beside `destination`, or hidden files in `directory`, after a failure or a kill, so that a later
   * call fetches only what is missing.
   */
  resume?:
    | boolean
    | {
        /** Stands in for the URL, where that is signed afresh each time. It must name this file and no other. */
        key?: string | undefined;
      }
    | undefined;
}

/** What {@link download} takes: {@link DownloadOptions}, with a `checksum` that may also be a string. */
export interface DownloadCallOptions extends Omit<DownloadOptions, 'checksum'> {
  /**
   * As in {@link DownloadOptions}, or `'sha256:HEX'`, or an SRI string such as `'sha512-BASE64'`.
   *
   * @example
   * ```ts
   * import { download } from 'chunked-io';
   *
   * declare const hex: string, base64: string;
   *
   * await download('https://example.com/disk.iso', { directory: '.', checksum: `sha256:${hex}` });
   * await download('https://example.com/lib.tgz', { directory: '.', checksum: `sha512-${base64}` });
   * ```
   */
  checksum?: ChecksumOptions | string | undefined;
}

/** The options about the file, checked. */
export interface FileSettings {
  readonly destination: string | undefined;
  readonly directory: string | undefined;
  readonly extension: string | undefined;
  readonly tmpDir: string | undefined;
  readonly checksum: ChecksumSettings | undefined;
  readonly connections: number;
  readonly resume: { readonly key: string | undefined } | undefined;
}

const warnOfSlips = optionWarner(
  ['destination', 'directory', 'extension', 'tmpDir', 'checksum', 'connections', 'resume'],
  {
    dest: 'write destination',
    dir: 'write directory',
    savePath: 'write destination',
    tempDir: 'write tmpDir',
    integrity: 'write checksum, which takes an SRI string',
    ...Object.fromEntries(
      ['md5', 'sha1', 'sha256', 'sha384', 'sha512'].map((name) => [name, `write checksum: '${name}:HEX'`]),
    ),
    ...Object.fromEntries(['hash', 'digest'].map((name) => [name, "write checksum: 'sha256:HEX'"])),
  },
);

function absolutePath(name: 'destination' | 'directory', given: unknown): string | undefined {
  if (given === undefined) return undefined;
  const path = given instanceof URL ? fileURLToPath(given) : given;
  if (typeof path !== 'string') throw wrongType(name, 'a path', given);
  if (name === 'directory' && path === '') throw wrongValue(name, 'the path of a folder', path);
  if (name === 'destination' && (path === '' || path.endsWith('/') || path.endsWith(sep)))
    throw wrongValue(name, 'the path of a file (a folder goes in directory)', path);
  return resolve(path);
}

export function fileSettings(options: DownloadCallOptions): FileSettings {
  warnOfSlips(options);
  const { resume = false, extension, connections = 1 } = options;
  const destination = absolutePath('destination', options.destination);
  const directory = absolutePath('directory', options.directory);
  if (destination && directory)
    throw new TypeError('destination and directory each say where the file goes: give one');
  if (resume && !destination && !directory)
    throw new TypeError('resume needs a destination or a directory, got neither');
  const key =
    typeof resume === 'boolean' ? undefined : optional('resume.key', record('resume', resume).key, 'string');
  return {
    destination,
    directory,
    extension: extension === undefined ? undefined : dottedExtension(extension),
    tmpDir: optional('tmpDir', options.tmpDir, 'string'),
    checksum: options.checksum === undefined ? undefined : checksumSettings(options.checksum),
    connections: integer('connections', connections, 1),
    resume: resume ? { key } : undefined,
  };
}
