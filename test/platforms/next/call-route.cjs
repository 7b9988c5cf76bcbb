// Loaded before Next's standalone server: has it listen on a free port, calls its route once, and exits.
const { Server, get } = require('node:http');

// The server takes a PORT of 0 for 3000.
const { listen } = Server.prototype;
Server.prototype.listen = function () {
  return listen.call(this, 0, '127.0.0.1', () =>
    get(`http://127.0.0.1:${this.address().port}/`, ({ statusCode }) =>
      process.stdout.write('', () => process.exit(statusCode === 200 ? process.exitCode : 1)),
    ),
  );
};
