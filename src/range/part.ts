// part(): a reader on a byte range of a local or remote source.
import type { FileHandle } from 'node:fs/promises';
import { underSignals, untilAborted, type AbortScope } from '../base/waiting/abort.js';
import { wrongType } from '../base/arguments.js';
import type { Positional } from '../base/chunks/positional.js';
import type { Extent } from '../base/extents.js';
import { ChunkedIO, positionalOf } from '../chunked-io/chunked-io.js';
import { localSource, withSource } from '../chunked-io/local-source.js';
import { readerSettings, type ChunkedIOOptions, type ReaderSettings } from '../chunked-io/options.js';
import { ReaderSetup } from '../chunked-io/reader-setup.js';
import { FetchCall, type Owner } from '../http/call.js';
import type { HttpOptions } from '../http/options.js';
import { httpSettings } from '../http/settings.js';
import { isRemote } from '../http/url.js';
import { cutTo, wantedRange } from './bounds.js';
import { remotePart } from './remote-part.js';

/**
 * What {@link part} can take a range of: a path, a `file:` or http(s) `URL`, an http(s) string, a
 * `FileHandle`, a `Blob`, a `Uint8Array`, or a rewindable reader.
 */
export type PartSource = string | URL | FileHandle | Blob | Uint8Array | ChunkedIO;

/** The options of {@link part}: those of a reader, and those of HTTP, which matter only for a URL. */
export interface PartOptions<Data = unknown> extends HttpOptions, Omit<ChunkedIOOptions<Data>, 'size'> {}

/** A length that the source has at least, and that is its own if the part reaches its end. */
async function reach(source: Positional, { from, end }: Extent, maxSize: number): Promise<number> {
  // One byte past maxSize is enough to refuse the part.
  const furthest = from < 0 ? Infinity : Math.min(end, from + maxSize + 1);
  if (source.size === undefined) await source.fetch(furthest - 1, 1);
  return source.size ?? furthest;
}

async function localPart(
  given: unknown,
  wanted: Extent,
  reader: ReaderSettings,
  scope: AbortScope,
): Promise<ReaderSetup> {
  const parent = positionalOf(given);
  parent?.check();
  const opening = parent ? Promise.resolve(parent) : localSource(given, reader.appendOnly);
  return withSource(opening, scope, async (source) => {
    if (!source) throw wrongType('source', 'a path, URL, FileHandle, Blob, Uint8Array or ChunkedIO', given);
    const { from, end } = cutTo(await untilAborted(reach(source, wanted, reader.maxSize), scope), wanted);
    const encoding = reader.encoding ?? (parent?.chosen ? parent.encoding : undefined);
    return ReaderSetup.ofLocal(
      source,
      from,
      end - from,
      { ...reader, encoding },
      { charset: parent?.encoding, parent: parent?.lifetime },
    );
  });
}

export async function partFor<Data>(
  owner: Owner,
  source: PartSource,
  from: number,
  to: number | undefined,
  options: PartOptions<Data> = {},
): Promise<ChunkedIO<Data>> {
  const wanted = wantedRange(from, to);
  const settings = httpSettings(options, owner);
  const reader = readerSettings(options, owner);
  // Under publicOnly the text comes from a stranger, and must not name a local file.
  const mustBeUrl = settings.network.allow && (typeof source === 'string' || source instanceof URL);
  if (!mustBeUrl && !isRemote(source))
    return new ChunkedIO(
      await underSignals(settings.signals, (scope) => localPart(source, wanted, reader, scope)),
      options,
    );
  const call = new FetchCall('reader', { url: source, body: options.body }, settings, owner);
  const { setup, info } = await call.run(() => remotePart(call, wanted, reader));
  return new ChunkedIO(setup, { data: options.data === undefined ? (info as Data) : options.data });
}
