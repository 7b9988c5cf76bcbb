// Node's modules that are taken at their first use, since importing each adds milliseconds to every start.
import type { Hash } from 'node:crypto';

const crypto = (): typeof import('node:crypto') => process.getBuiltinModule('node:crypto');

export const createHash = (algorithm: string): Hash => crypto().createHash(algorithm);
export const getHashes = (): string[] => crypto().getHashes();
export const randomUUID = (): string => crypto().randomUUID();

export const zlib = (): typeof import('node:zlib') => process.getBuiltinModule('node:zlib');

/** Node has this one loaded already, but an `import` also loads each part of it that is otherwise lazy. */
export const util = (): typeof import('node:util') => process.getBuiltinModule('node:util');
/** The same as `util.inspect.custom`. */
export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

export const markAsUntransferable = (memory: object): void =>
  process.getBuiltinModule('node:worker_threads').markAsUntransferable(memory);
