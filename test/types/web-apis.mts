// A user's program that hands our bytes and streams to the web's APIs and Node's, and theirs to us.
import { Blob as NodeBlob } from 'node:buffer';
import { createHash, webcrypto } from 'node:crypto';
import { createReadStream, createWriteStream, openAsBlob } from 'node:fs';
import { open as openFile, writeFile } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { ReadableStream as NodeStream } from 'node:stream/web';
import { URL as NodeURL, URLSearchParams as NodeParams } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { ChunkedIO, createClient, download, open, part, uploadParts } from 'chunked-io';

declare const url: string;
const client = createClient();
const io = await open(url);

// Each kind of result is tried alone, as a union would hide one that is wrong behind one that is right.
const all = await io.read();
new Response(all);
new Response(all.subarray(1));
new Request(url, { method: 'PUT', body: all });
new Blob([all]);
new NodeBlob([all]);
new TextDecoder().decode(all);
await crypto.subtle.digest('SHA-256', all);
await webcrypto.subtle.digest('SHA-256', all);
await new DecompressionStream('gzip').writable.getWriter().write(all);
await writeFile('file', all);
createHash('sha256').update(gunzipSync(all));
// @ts-expect-error A Buffer is not `any`, even where the project names no `types`.
all.noSuchMethod();

new Response(await io.read(1));
new Response(await io.readPartial());
new Response(await io.readExactly(1));
new Response(await io.peek(1));
new Response(await io.readAt(0, 1));
new Response((await io.readAt(0, 1)).buffer);
new Response(await io.readUntil('\n'));
for await (const chunk of io) new Blob([chunk]);
for await (const chunk of io.chunks({ size: 1 })) new Blob([chunk]);
for await (const slice of io.slices({ bytes: 1 })) new Response(await slice.read());
new Response(await io.decompressed().read());
new Response(await (await part(url, 0)).read());
new Response(await (await client.open(url)).read());
new Response(await (await download(url)).open().read());

new Response(io.toWebStream());
io.toWebStream().pipeThrough(new TextDecoderStream());
io.toWebStream().pipeThrough(new DecompressionStream('gzip')).pipeThrough(new TextDecoderStream());
await io.toWebStream().pipeTo(new WritableStream<Uint8Array>());
await io.toWebStream().getReader({ mode: 'byob' }).read(new Uint8Array(1));
const { value } = await io.toWebStream().getReader().read();
new Response(value);
// @ts-expect-error Nor is a stream's chunk `any`.
value?.noSuchMethod();
await pipeline(io.toReadable(), createWriteStream('file'));
await pipeline(io, createWriteStream('file'));
await writeFile('file', io);
await text(io);
Readable.from(io);
Readable.toWeb(io.toReadable());
// @ts-expect-error Nor is a Readable.
io.toReadable().noSuchMethod();

declare const response: Response;
declare const blob: Blob;
declare const shared: SharedArrayBuffer;

for (const source of [
  response.body!,
  response.body!.pipeThrough(new TextDecoderStream()),
  blob.stream(),
  new NodeStream<Uint8Array>(),
  createReadStream('file'),
  Readable.toWeb(createReadStream('file')),
  new TextEncoder().encode('text'),
  new Uint8Array(shared),
  all,
  io,
] as const) {
  new ChunkedIO(source);
  ChunkedIO.fromRanges({ size: 1, range: () => source });
  await open(url, { body: source });
  await uploadParts(source, url);
}

declare const newer: [
  // What `filehandle.pull()` and `node:stream/iter` give.
  AsyncIterable<Uint8Array[]>,
  Iterable<readonly Buffer[]>,
  AsyncGenerator<ArrayBuffer>,
  ReadableStream<ArrayBuffer>,
  ReadableStream<Uint8Array[]>,
  SharedArrayBuffer[],
  (string | ArrayBuffer | Uint8Array | Uint8Array[])[],
];
for (const source of newer) {
  new ChunkedIO(source);
  ChunkedIO.fromRanges({ size: 1, range: () => source });
  ChunkedIO.fromRanges({ size: 1, range: async () => source });
  await open(url, { body: source });
  await download(url, { body: source });
  await part(url, 0, 1, { body: source });
  await uploadParts(source, url);
  await client.open(url, { body: source });
  await client.uploadParts(source, url);
}
new ChunkedIO(await response.arrayBuffer());
ChunkedIO.fromRanges({ size: 1, range: (from, to) => blob.slice(from, to + 1).arrayBuffer() });

declare const arraysOfStrings: AsyncIterable<string[]>;
// @ts-expect-error An array of strings is no chunk.
new ChunkedIO(arraysOfStrings);
// @ts-expect-error The same.
ChunkedIO.fromRanges({ size: 1, range: () => arraysOfStrings });
// @ts-expect-error The same.
await open(url, { body: arraysOfStrings });
// @ts-expect-error The same.
await uploadParts(arraysOfStrings, url);
// @ts-expect-error Nor is a number.
new ChunkedIO([1]);

for (const file of [blob, await openAsBlob('file'), await openFile('file')] as const) {
  await ChunkedIO.fromFile(file);
  await part(file, 0);
  await uploadParts(file, url);
}
await open(new NodeURL(url), { body: blob });
await open(new URL(url), { body: new NodeParams() });
await open(url, { body: new URLSearchParams(), headers: response.headers, signal: AbortSignal.timeout(1) });
await io.readInto(new Uint8Array(shared));
await io.readUntil(new Uint8Array(shared));
new Response(null, { headers: io.data.headers });
