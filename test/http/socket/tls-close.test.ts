// A body may outlive its TLS socket.
import { expect, test } from 'vitest';
import { runProgram } from '../../support/processes.js';
import { serveTls } from '../../support/servers.js';

test('a body that is still being read after its TLS socket has closed gives no warning', async () => {
  const { url, tls } = await serveTls((_, response) => {
    response.setHeader('connection', 'close');
    for (let count = 0; count < 200; count++) response.write(Buffer.alloc(4000));
    response.end();
  });
  const { stdout, stderr } = await runProgram(`
    const io = await lib.open('${url}', { tls: ${JSON.stringify(tls)} });
    await new Promise((resolve) => setTimeout(resolve, 200));
    console.log((await io.read()).length);`);
  expect([stdout, stderr]).toEqual(['800000\n', '']);
});
