// Makes real file operations fail, or holds them back so that a race always goes the same way.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

const { open, access } = fs.promises;
const thisFile = fileURLToPath(import.meta.url);
const sample = await open(thisFile);
await sample.close();

export const systemError = (code, syscall) =>
  Object.assign(new Error(`${code}: no, ${syscall}`), { code, syscall });

/**
 * Replaces a function of `fs/promises`, or else a method of handles, until the result is called or the test ends.
 * `replacement` gets the real call, and then the arguments.
 */
export function replace(name, replacement) {
  const owner = name in fs.promises ? fs.promises : Object.getPrototypeOf(sample);
  const real = owner[name];
  const install = (method) => ((owner[name] = method), syncBuiltinESMExports());
  install(async function (...args) {
    return replacement(() => real.apply(this, args), ...args);
  });
  onTestFinished(() => install(real));
  return () => install(real);
}

/** Fails each call whose arguments `applies` to. */
export const refuse = (name, code, applies = () => true) =>
  replace(name, (real, ...args) => (applies(...args) ? Promise.reject(systemError(code, name)) : real()));

/** Makes a handle's `close` fail once it has closed the file, where `applies` to the arguments of its `open`. */
export const failClosing = (applies) =>
  replace('open', async (real, ...args) => {
    const handle = await real();
    const { close } = handle;
    if (!applies(...args)) return handle;
    handle.close = async () => {
      handle.close = close;
      await close();
      throw systemError('EIO', 'close');
    };
    return handle;
  });

/** Holds the next call that `applies`: before it takes effect, or with `done`, only its result. */
export function holdNext(name, { applies = () => true, done = false } = {}) {
  let arrive, release;
  const reached = new Promise((resolve) => (arrive = resolve));
  const released = new Promise((resolve) => (release = resolve));
  let taken = false;
  replace(name, async (real, ...args) => {
    if (taken || !applies(...args)) return real();
    taken = true;
    const result = done && (await real());
    arrive();
    await released;
    return done ? result : real();
  });
  onTestFinished(() => release());
  return { reached, release };
}

/** Gives whatever is not held the time for 100 file operations. Unlike a sleep, that is as much on a busy machine. */
export async function letOthersRun() {
  for (let turn = 0; turn < 100; turn++) await access(thisFile);
}

/** Whether a promise is still pending once the others have run. */
export function staysPending(promise) {
  const settled = () => false;
  return Promise.race([promise.then(settled, settled), letOthersRun().then(() => true)]);
}
