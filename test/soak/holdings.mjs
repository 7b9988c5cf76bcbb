// What the soak's process holds: sockets, descriptors, tempfiles and memory.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapSpaceStatistics } from 'node:v8';
import { descriptors } from '../model/watch-limits.mjs';

export function holdings({ folder, tmpDir }) {
  const all = descriptors();
  const starting = (prefix) => all.filter(({ target }) => target.startsWith(prefix)).length;
  return {
    sockets: starting('socket:'),
    descriptors: starting(folder),
    tempfiles: readdirSync(tmpDir).length,
  };
}

/** What is still held once dropped readers are collected and idle connections have timed out. */
export async function leftOver(stage, before) {
  let left;
  for (let tries = 0; tries < 60; tries++) {
    globalThis.gc();
    await sleep(250);
    const now = Object.entries(holdings(stage));
    left = Object.fromEntries(now.map(([name, count]) => [name, count - before[name]]));
    if (Object.values(left).every((count) => count === 0)) break;
  }
  return left;
}

/** The bytes in use on the heap, less the machine code that grows as rare paths warm up, and outside it in buffers. */
export async function memoryInUse() {
  // Buffers are freed some time after the collection that finds them, and finalizers let go of more.
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await sleep(30);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const code = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'code_space');
  return { heap: heapUsed - code.space_used_size, buffers: arrayBuffers };
}
