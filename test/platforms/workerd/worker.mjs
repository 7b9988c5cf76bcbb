// What `ChunkedIO` alone must do in workerd. `workerd test` calls the handler.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { ChunkedIO } from 'chunked-io';

const text = 'é,b\n'.repeat(400_000);

export default {
  fetch: async () => new Response(await new ChunkedIO(['a', 'b']).read()),

  async test(_, { SELF }) {
    // A request leaves nothing behind that a later one waits for.
    for (let count = 0; count < 3; count++) {
      assert.equal(await (await SELF.fetch('http://self/')).text(), 'ab');
      await new Promise((resolve) => setTimeout(resolve, 20));
    }

    const bytes = new TextEncoder().encode(text);

    // It is longer than `memoryLimit`, so the cache moves to a tempfile.
    const io = new ChunkedIO(new Response(bytes).body);
    assert.equal(await io.gets(), 'é,b\n');
    assert.equal((await io.read()).length, bytes.length - 5);
    await io.rewind();
    assert.equal(await new Response(io.toWebStream()).text(), text);

    const ranges = ChunkedIO.fromRanges({
      size: bytes.length,
      range: (from, to) => new Response(bytes.slice(from, to + 1)).arrayBuffer(),
    });
    assert.equal(await new Response(await ranges.readAt(1_500_000, 5)).text(), 'é,b\n');
    await ranges.close();

    const inflated = new ChunkedIO(gzipSync(bytes)).decompressed({ rewindable: false });
    let count = 0;
    for await (const lines of inflated.lineBatches(1000)) count += lines.length;
    await inflated.close();
    console.log(`${count} lines`);
  },
};
