// Loads what only a request needs, at the first one. It is CommonJS because `require` can be tried again
// after it has failed for want of a descriptor, which `import()` can't, and because bundlers can follow it.
//
// Undocumented: it rests on the path of undici's `Client` module, which its package leaves open to import,
// and on that being the entry's own class. test/borrowed-internals.test.ts pins it. The module loads in a
// third of the time that the entry takes, and leaves the global dispatcher alone.
exports.undiciClient = () => require('undici/lib/dispatcher/client.js');
exports.nodeHttp = () => require('node:http');
exports.nodeTls = () => require('node:tls');
exports.contentDisposition = () => require('content-disposition');
