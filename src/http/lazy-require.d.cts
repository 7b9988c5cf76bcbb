// The types of lazy-require.cjs.
export function undiciClient(): unknown;
export function nodeHttp(): typeof import('node:http');
export function nodeTls(): typeof import('node:tls');
export function contentDisposition(): typeof import('content-disposition');
