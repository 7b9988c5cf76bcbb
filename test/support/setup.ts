import { existsSync, mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, onTestFinished } from 'vitest';
import { clock } from '../../src/base/clock.js';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_261_220) });

// No test sleeps through a backoff: a wait takes one turn of the event loop, and moves the clock on.
const { now, sleep } = (globalThis.realClock ??= { ...clock });
let skipped = 0;
clock.now = () => now() + skipped;
globalThis.skipTime = (milliseconds) => (skipped += milliseconds);
clock.sleep = async (milliseconds, scope) => {
  const until = clock.now() + milliseconds;
  await sleep(2, scope);
  skipped += Math.max(0, until - clock.now());
};

// The library would follow this, and tests must reach their own servers directly.
delete process.env.NODE_USE_ENV_PROXY;

const systemTemp = tmpdir();

function descriptorsUnder(folder) {
  if (!existsSync('/proc/self/fd')) return [];
  return readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      const path = readlinkSync(`/proc/self/fd/${fd}`);
      return path.startsWith(folder) ? [path] : [];
    } catch {
      return [];
    }
  });
}
globalThis.descriptorsUnder = descriptorsUnder;

/** Unlike a recursive `readdir`, it follows no link, as one may lead to where other tests are at work. */
function namesUnder(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? [entry.name, ...namesUnder(join(folder, entry.name))] : [entry.name],
  );
}

// Every test gets a temp folder of its own, and fails if it leaves a tempfile or a descriptor there.
beforeEach(() => {
  const folder = (process.env.TMPDIR = mkdtempSync(join(systemTemp, 'test-')));
  // Registered first, so it runs after the test's own cleanup.
  onTestFinished(() => {
    const left = namesUnder(folder).filter((name) => /chunked-io-[\da-f]{8}-/.test(name));
    const open = descriptorsUnder(folder);
    process.env.TMPDIR = systemTemp;
    rmSync(folder, { recursive: true, force: true });
    expect({ left, open }).toEqual({ left: [], open: [] });
  });
});
