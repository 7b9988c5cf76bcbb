// What we use of node:crypto. It is loaded at its first use, as it adds milliseconds to every start.
import type { Hash } from 'node:crypto';

const crypto = (): typeof import('node:crypto') => process.getBuiltinModule('node:crypto');

export const createHash = (algorithm: string): Hash => crypto().createHash(algorithm);
export const getHashes = (): string[] => crypto().getHashes();
export const randomUUID = (): string => crypto().randomUUID();
