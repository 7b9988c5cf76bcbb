// node:zlib, loaded at its first use, as it adds some 6 ms to every start.
export const zlib = (): typeof import('node:zlib') => process.getBuiltinModule('node:zlib');
