// Connecting to a name that has several addresses.
import dns from 'node:dns';
import net from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { read } from '../../support/calls.js';
import { text } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

describe('a name with two addresses', () => {
  /** `two.test` has two loopback addresses, and connecting to the first starts only after `delay`. */
  function slowFirstAddress(delay) {
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    vi.spyOn(dns, 'lookup').mockImplementation((_, __, callback) => setImmediate(callback, null, addresses));
    const { connect } = net.Socket.prototype;
    vi.spyOn(net.Socket.prototype, 'connect').mockImplementation(function ([options, ...rest]) {
      const lookup = (name, hints, callback) =>
        options.lookup(name, hints, (...answer) =>
          setTimeout(callback, answer[1] === '127.0.0.1' ? delay : 0, ...answer).unref(),
        );
      return connect.call(this, { ...options, lookup }, ...rest.filter(Boolean));
    });
    onTestFinished(() => void vi.restoreAllMocks());
  }

  test('is reached at the first, however slow, when the second refuses', async () => {
    const { port } = await serveFile('first');
    slowFirstAddress(600);
    expect(await text(read(`http://two.test:${port}`, { retries: 0 }))).toBe('first');
  });

  test('is reached at the second when the first is dead', async () => {
    const { port } = await serveFile('second', {}, '127.0.0.2');
    slowFirstAddress(1e6);
    expect(await text(read(`http://two.test:${port}`, { retries: 0 }))).toBe('second');
  });

  test('names both when both refuse', async () => {
    const { port, close } = await serveFile('');
    close();
    slowFirstAddress(0);
    await expect(read(`http://two.test:${port}`, { retries: 0 })).rejects.toThrow(
      /ECONNREFUSED 127.0.0.1.*127.0.0.2/,
    );
  });
});
