// The types of lazy-require.cjs.
export function undiciClient(): unknown;
export function nodeHttp(): typeof import('node:http');
export function nodeHttps(): typeof import('node:https');
export function nodeTls(): typeof import('node:tls');
export function contentDisposition(): typeof import('content-disposition');
