// node examples/json-array.mjs URL
import { pipeline } from 'node:stream/promises';
import { open } from 'chunked-io';
import StreamArray from 'stream-json/streamers/StreamArray.js';

const io = await open(process.argv[2], { rewindable: false });
// The stream owns the reader, and closes it however the pipeline ends.
await pipeline(io.toReadable(), StreamArray.withParser(), async (entries) => {
  for await (const { key, value } of entries) console.log(`${key}: ${value.name}`);
});
