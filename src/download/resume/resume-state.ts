// The stored format of a download's resume state.
import { createHash } from '../../base/builtins.js';
import type { Extent } from '../../base/extents.js';
import { hrefOf, type Target } from '../../http/url.js';
import type { RemoteFile } from '../../range/remote/remote-file.js';
import type { FileSettings } from '../options.js';

/** What `NAME.part.json` says. docs/reference/formats.md describes the format, which every later release must read. */
export interface ResumeState {
  /** The hash of the URL or key. */
  readonly source: string;
  /** The hash of the validator, the content coding and the final path, or else of the expected digest. */
  readonly validator: string;
  readonly size: number;
  /** The bytes of `NAME.part` that are on disk. */
  readonly done: readonly Extent[];
  /** The server called those bytes `text/html`. Earlier releases don't say. */
  readonly labelledHtml?: boolean;
}

const FORMAT_VERSION = 1;
const HTML_TYPE = 'text/html';

const hash = (...fields: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(fields)).digest('hex');

/** The URL's user name counts, since one URL may give each user another file. The password is never hashed. */
export function sourceHash(target: Target, key: string | undefined): string {
  if (key !== undefined) return hash('key', key);
  const credentials = Buffer.from(target.authorization?.slice('Basic '.length) ?? '', 'base64').toString();
  return hash('url', hrefOf(target), credentials.split(':', 1)[0]);
}

/** Stands for the validator of bytes that only the expected digest vouches for. */
export function digestHash({ checksum }: FileSettings): string {
  return hash('checksum', checksum?.algorithm, checksum?.expected, ...(checksum?.alternatives ?? []));
}

/** A validator only tells apart the versions of one resource, so without a key the final path counts too. */
export function validatorHash({ version, stablePath }: RemoteFile, file: FileSettings): string | undefined {
  const { validator, coding } = version;
  if (!validator) return undefined;
  const value = validator.date === undefined ? validator.value : `${validator.value} ${validator.date}`;
  return hash(validator.name, value, coding, ...(file.resume?.key === undefined ? [stablePath] : []));
}

export function formatState({ source, validator, size, done, labelledHtml }: ResumeState): string {
  const ranges = done.map(({ from, end }) => [from, end - 1]);
  const check = hash(FORMAT_VERSION, source, validator, size, ranges);
  const type = labelledHtml ? HTML_TYPE : undefined;
  return `${JSON.stringify({ version: FORMAT_VERSION, source, validator, size, ranges, check, type })}\n`;
}

function parseJson(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text.trim())) as Record<string, unknown>;
  } catch {
    return {};
  }
}

/** The state, or `undefined` if the text is damaged or of another format. */
export function parseState(text: string): ResumeState | undefined {
  const { version, source, validator, size, ranges, check, type } = parseJson(text);
  if (version !== FORMAT_VERSION || typeof source !== 'string' || typeof validator !== 'string')
    return undefined;
  if (typeof size !== 'number' || !Number.isSafeInteger(size) || size < 1 || !Array.isArray(ranges))
    return undefined;
  const done: Extent[] = [];
  for (const range of ranges as unknown[]) {
    if (!Array.isArray(range) || range.length !== 2 || !range.every(Number.isSafeInteger)) return undefined;
    const [from, to] = range as [number, number];
    if (from < (done.at(-1)?.end ?? 0) || to < from || to >= size) return undefined;
    done.push({ from, end: to + 1 });
  }
  return check === hash(version, source, validator, size, ranges)
    ? { source, validator, size, done, ...(type === HTML_TYPE && { labelledHtml: true }) }
    : undefined;
}
