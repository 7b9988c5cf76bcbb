// Where one try of a part goes, and a warning for parts that would overwrite each other there.
import { integer, record, wrongValue } from '../../base/arguments.js';
import { headerRecord, type HeaderRecord } from '../../http/headers/request-headers.js';
import { describe, hrefOf, parseTarget, type Target } from '../../http/url.js';
import type { UploadTarget } from '../options.js';

/** A target, checked. */
export interface Destination {
  readonly target: Target;
  readonly headers: HeaderRecord;
  readonly skip: number;
}

/** `listed` is the list's entry whose function gave this target, if one did. */
export function destinationOf(
  given: string | URL | UploadTarget,
  name: string,
  size: number,
  listed?: Omit<Destination, 'target'>,
): Destination {
  const { url, ...extras }: UploadTarget =
    typeof given === 'string' || given instanceof URL
      ? { url: given }
      : { url: record(name, given).url, headers: given.headers, skip: given.skip };
  return { target: parseTarget(url, `${name}.url`), ...extrasOf(extras, name, size, listed) };
}

export function extrasOf(
  { headers, skip }: Omit<UploadTarget, 'url'>,
  name: string,
  size: number,
  listed: Omit<Destination, 'target'> = { headers: {}, skip: 0 },
): Omit<Destination, 'target'> {
  const skipped = skip === undefined ? listed.skip : integer(`${name}.skip`, skip);
  if (skipped > size)
    throw wrongValue(`${name}.skip`, `at most the part's ${size} bytes (cap it with Math.min)`, skipped);
  return { headers: { ...listed.headers, ...headerRecord(headers) }, skip: skipped };
}

/** A URL that comes again at all does so within a few parts. */
const REMEMBERED = 64;

/** Warns once if two parts are PUT to one URL with nothing to tell them apart, so that only one would be stored. */
export class OverwriteWarning {
  /** The part that each recent destination was for. Unset once the warning has been given. */
  #parts: Map<string, number> | undefined = new Map();

  check(number: number, { target, headers }: Destination): void {
    const parts = this.#parts;
    if (!parts) return;
    const key = JSON.stringify([hrefOf(target), target.authorization, Object.entries(headers).sort()]);
    const other = parts.get(key) ?? number;
    parts.set(key, number);
    if (parts.size > REMEMBERED) parts.delete(parts.keys().next().value as string);
    if (other === number) return;
    this.#parts = undefined;
    process.emitWarning(
      `chunked-io is sending parts ${other} and ${number} to the same URL, ${describe(target)}, where one may replace the other. ` +
        'To send the whole source in one PUT, pass the URL itself: uploadParts(source, url)',
      { code: 'CHUNKED_IO_SAME_URL' },
    );
  }
}
