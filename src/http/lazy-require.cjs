// Loads what only a request needs, at the first one. It is CommonJS because `require` can be tried again
// after it has failed for want of a descriptor, which `import()` can't, and because bundlers can follow it.
//
// Undocumented: it rests on the path of undici's `Client` module, which its package leaves open to import,
// and on that being the entry's own class. test/borrowed-internals.test.ts pins it. The module loads in a
// third of the time that the entry takes, and leaves the global dispatcher alone.
exports.undiciClient = () => {
  try {
    const Client = require('undici/lib/dispatcher/client.js');
    if (typeof Client === 'function') return Client;
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND' && error.code !== 'ERR_PACKAGE_PATH_NOT_EXPORTED') throw error;
  }
  // A later undici may have moved it. Bundlers can't follow this call, or every bundle would hold all of undici.
  return process.getBuiltinModule('node:module').createRequire(__filename)('undici').Client;
};
exports.nodeHttp = () => require('node:http');
exports.nodeTls = () => require('node:tls');
exports.contentDisposition = () => require('content-disposition');
