// export const POST = ingestInto('uploads'): a route that stores the audio at ?url=, or in the request's body.
import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import {
  BlockedAddressError,
  ChunkedIO,
  ChunkedIOError,
  InvalidUrlError,
  TooLargeError,
  open,
} from 'chunked-io';
import { fileTypeFromTokenizer } from 'file-type';
import { parseFromTokenizer } from 'music-metadata';
import { tokenizerOf } from './adapters/strtok3.mjs';

class NotAudioError extends Error {}

async function readerOf(request, { publicOnly, ...limits }) {
  const url = new URL(request.url).searchParams.get('url');
  if (url !== null) return open(url, { ...limits, publicOnly, probe: 8192 });
  const length = parseInt(request.headers.get('content-length'));
  return new ChunkedIO(request.body ?? '', { ...limits, size: length >= 0 ? length : undefined });
}

async function describe(io) {
  const type = await fileTypeFromTokenizer(tokenizerOf(io));
  if (!type?.mime.startsWith('audio/')) throw new NotAudioError();
  await io.seek(0, 'end'); // reads nothing, unless the size is unknown
  const tokenizer = tokenizerOf(io, { mimeType: type.mime });
  const { common, format } = await parseFromTokenizer(tokenizer, { skipCovers: true }).catch((cause) => {
    if (cause instanceof ChunkedIOError || cause.syscall) throw cause; // the reader's failure, not the file's
    throw new NotAudioError('Unreadable metadata', { cause });
  });
  if (!format.sampleRate) throw new NotAudioError();
  return {
    name: `${randomUUID()}.${type.ext}`,
    type: type.mime,
    title: common.title,
    seconds: format.duration,
  };
}

async function store(io, path) {
  await io.rewind();
  try {
    await writeFile(path, io);
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
}

function statusOf(error) {
  if (error instanceof NotAudioError) return 415;
  if (error instanceof TooLargeError) return 413;
  if (error instanceof InvalidUrlError || error instanceof BlockedAddressError) return 400;
  if (error instanceof ChunkedIOError) return 422;
  throw error;
}

export function ingestInto(folder, { maxSize = 500e6, timeout = 120_000, publicOnly = true } = {}) {
  return async (request) => {
    const deadline = AbortSignal.timeout(timeout);
    const signal = AbortSignal.any([request.signal, deadline]);
    let io;
    try {
      io = await readerOf(request, { maxSize, publicOnly, signal });
      const file = await describe(io);
      await store(io, join(folder, file.name));
      return Response.json({ ...file, size: io.size }, { status: 201 });
    } catch (error) {
      return new Response(null, {
        status: deadline.aborted || request.signal.aborted ? 408 : statusOf(error),
      });
    } finally {
      await io?.close();
    }
  };
}
