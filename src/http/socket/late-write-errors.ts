// Lets a server's early answer to an upload be read before the failed write closes the socket.
import type { Socket } from 'node:net';
import { setTimeout } from '../../base/waiting/timers.js';

/** Long enough for a reply that is already in the kernel to be read. */
const REPLY_GRACE = 50;

type WriteCallback = (error?: Error | null) => void;

/**
 * A server that refuses an upload answers and closes. Node destroys the socket on the write that then
 * fails, with the answer unread. Reporting that failure a moment later lets the status through.
 * `onFailure` is told at once, so that the socket is not given another request meanwhile.
 *
 * Undocumented: it rests on a `net.Socket` sending through its own `_write` and `_writev`, and on its
 * staying readable until their callback has been given the error. test/borrowed-internals.test.ts pins both.
 */
export function delayWriteErrors(socket: Socket, onFailure: () => void): void {
  const later =
    (callback: WriteCallback): WriteCallback =>
    (error) => {
      if (!error) return callback();
      onFailure();
      setTimeout(callback, REPLY_GRACE, error);
    };
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, later(callback));
  if (writev) socket._writev = (chunks, callback) => writev(chunks, later(callback));
}
