// An upload leaves nothing large behind in what it hands out, and shares the event loop while it hashes.
import { uploadParts } from 'chunked-io';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MiB, failure, fileOf } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { deadUrl, serve } from '../support/servers.js';

test('errors, results and records that are kept hold neither parts nor the source', async () => {
  const { url } = await serve((request, response) =>
    request.resume().on('end', () => response.writeHead(Number(request.url.slice(1))).end('text')),
  );
  const { stdout } = await runProgram(`
    const SIZE = ${4 * MiB};
    const sources = {
      file: () => '${fileOf(Buffer.alloc(4 * MiB))}',
      buffer: () => Buffer.alloc(SIZE),
      stream: () => [Buffer.alloc(SIZE / 2), Buffer.alloc(SIZE / 2)],
    };
    const kept = [];
    const keep = (value) => void kept.push(value);
    const boom = () => { throw new Error('outer', { cause: new Error('inner') }); };
    const ok = () => '${url}/200';
    const aborting = (controller) => ({ signal: controller.signal, onPart: () => controller.abort() });
    const calls = {
      success: () => [ok, { onPart: keep, onEvent: keep, onProgress: keep, isStored: keep }],
      refusal: () => [() => '${url}/404'],
      'no connection': () => [() => '${await deadUrl()}'],
      'a target that throws': () => [boom],
      'a target that throws once': () => [
        (part) => (part.attempt === 1 ? boom() : ok()),
        { retries: 1, onRetry: keep },
      ],
      'a bad target': () => [() => 5],
      onPart: () => [ok, { onPart: boom }],
      isStored: () => [ok, { isStored: boom }],
      onProgress: () => [ok, { onProgress: ({ transferred }) => transferred > SIZE / 2 && boom() }],
      onRetry: () => [() => '${url}/503', { retries: 1, onRetry: boom }],
      abort: () => [ok, aborting(new AbortController())],
      misfit: () => [ok, { completed: [{ number: 2, size: 1 }] }],
      maxSize: () => [ok, { maxSize: SIZE - 1 }],
    };
    async function growth(since) {
      let held;
      for (let round = 0; round < 20 && !(held < SIZE / 4); round++) {
        await new Promise((resolve) => setTimeout(resolve, round));
        gc();
        held = process.memoryUsage().arrayBuffers - since;
      }
      return held;
    }
    const leaks = [];
    let level = await growth(0);
    for (const [kind, sourceOf] of Object.entries(sources)) {
      for (const [name, call] of Object.entries(calls)) {
        const [targets, options] = call();
        await lib.uploadParts(sourceOf(), targets, { partSize: SIZE / 2, retries: 0, ...options }).then(keep, keep);
        const held = await growth(level);
        if (held >= SIZE / 4) leaks.push(kind + ': ' + name), (level += held);
      }
    }
    console.log(JSON.stringify([leaks, kept.filter((value) => value instanceof Error).length]));`);
  expect(JSON.parse(stdout)).toEqual([[], 33]);
});

/** Each look at the clock finds a millisecond gone, so that the machine's speed does not matter. */
async function slowDown() {
  await new Promise(setImmediate);
  let now = performance.now();
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => ++now);
  onTestFinished(() => spy.mockRestore());
}

const LARGE = Buffer.alloc(32 * MiB);
const SMALL_PARTS = {
  partSize: 1024,
  maxParts: Infinity,
  completed: Array.from({ length: LARGE.length / 1024 }, (_, index) => ({ number: index + 1, size: 1024 })),
};

test.each([
  ['hashing a Buffer', LARGE, { checksum: 'sha256' }],
  ['hashing a Blob', new Blob([LARGE]), { checksum: 'crc32' }],
  ['copying one large chunk', [LARGE], {}],
  ['passing over stored parts', LARGE, SMALL_PARTS],
])('an abort that is due reaches %s', async (_, source, options) => {
  await slowDown();
  const [controller, sign] = [new AbortController(), vi.fn()];
  setImmediate(() => controller.abort());
  const { signal } = controller;
  const error = await failure(uploadParts(source, sign, { partSize: LARGE.length, ...options, signal }));
  expect([error, sign.mock.calls]).toEqual([signal.reason, []]);
});

test('a part that lies in one buffer is hashed over many turns of the event loop', async () => {
  await slowDown();
  async function turnsBeforeTarget(checksum) {
    let [turns, asked] = [0, false];
    const count = () => asked || (turns++, setImmediate(count));
    setImmediate(count);
    const sign = () => ((asked = true), Promise.reject(new Error()));
    await failure(uploadParts([LARGE], sign, { partSize: LARGE.length, checksum, retries: 0 }));
    return turns;
  }
  expect((await turnsBeforeTarget('md5')) - (await turnsBeforeTarget(undefined))).toBeGreaterThan(8);
});
