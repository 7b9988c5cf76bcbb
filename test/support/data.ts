import { createCipheriv, createHash } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { clock } from '../../src/base/clock.js';

export { clock };

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Bytes that look random, and are the same for the same seed. */
export function noise(length, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Compares without a diff, which for megabytes takes minutes. */
export function expectBytes(actual, expected) {
  expect({ length: actual.length, same: Buffer.compare(actual, expected) === 0 }).toEqual({
    length: expected.length,
    same: true,
  });
}

/** Cuts bytes into chunks of the given sizes, over and over. A size may be 0. */
export function split(bytes, sizes) {
  const chunks = [];
  for (let at = 0, index = 0; at < bytes.length; index++) {
    const size =
      sizes[index % sizes.length] + (index % sizes.length === 0 && Math.max(...sizes) === 0 ? 1 : 0);
    chunks.push(bytes.subarray(at, (at += size)));
  }
  return chunks;
}

/** A source that yields every chunk in one buffer, and spoils it between chunks. */
export async function* refilling(chunks) {
  const buffer = Buffer.alloc(chunks.reduce((most, chunk) => Math.max(most, chunk.length), 0));
  for (const chunk of chunks) {
    buffer.set(chunk);
    yield buffer.subarray(0, chunk.length);
    buffer.fill(0x21);
  }
}

export const forever = () => new Promise(() => {});

/** Yields the chunks, and then neither ends nor fails. */
export async function* stalling(...chunks) {
  yield* chunks;
  await forever();
}

export async function* failing(error, ...chunks) {
  yield* chunks;
  throw error;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const text = async (pending) => (await pending)?.toString() ?? null;

/** The error that a promise rejects with. */
export const failure = (promise) =>
  promise.then(
    () => expect.unreachable('The call succeeded'),
    (error) => error,
  );

export const folder = () => mkdtempSync(join(tmpdir(), 'folder-'));

export function fileOf(bytes, name = 'file.bin') {
  const path = join(folder(), name);
  writeFileSync(path, bytes);
  return path;
}

/** Disposes of a reader, file or client when the test ends. */
export function using(resource) {
  onTestFinished(() => resource[Symbol.asyncDispose]());
  return resource;
}

/** The files in the test's temp folder that this process has open. Linux only. */
export const openFiles = () => globalThis.descriptorsUnder(tmpdir());

export const eventually = (check) => vi.waitFor(check, { timeout: 15_000, interval: 10 });

/** Numbered lines, which compress well. */
export const rowsOf = (count) =>
  Array.from({ length: count }, (_, index) => `${index},row ${(index * 7919) % 1009}`);

/** Makes the clock run so many times as fast, for this test. That is how a test reaches the deadline. */
export function hurryClock(factor = 20) {
  const usual = { ...clock };
  const start = performance.now();
  const gained = () => (performance.now() - start) * (factor - 1);
  clock.now = () => usual.now() + gained();
  clock.after = (milliseconds, action) => usual.after(milliseconds / factor, action);
  onTestFinished(() => {
    // The clock never goes back.
    globalThis.skipTime(gained());
    Object.assign(clock, usual);
  });
}

/** Resolves once so many milliseconds have passed on the clock. */
export const onClock = (milliseconds) => new Promise((resolve) => clock.after(milliseconds, resolve));

/** Lets waits between tries take their real time, for this test. */
export function useRealClock() {
  const hurried = { ...clock };
  Object.assign(clock, globalThis.realClock);
  onTestFinished(() => void Object.assign(clock, hurried));
}
