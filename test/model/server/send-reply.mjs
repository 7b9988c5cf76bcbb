// Puts a reply on the wire: whole, broken off, damaged, slowly, or in a trickle.
import { writeSync } from 'node:fs';
import { pick } from '../random.mjs';
import { clearInterval, setInterval } from '../time/clock.mjs';

/** A TLS record that fails its check, as one with a flipped bit does. */
const DAMAGED_RECORD = Buffer.concat([Buffer.from([23, 3, 3, 0, 32]), Buffer.alloc(32)]);
/** The length of an overlap. A cut this near to either end of a body takes paths of its own. */
const EDGE = 4096;
/** 2 kB a second: no timeout fires, and yet a connection's share of a large file outlasts a call's deadline. */
export const TRICKLE_SPEED = 2000;
/** Milliseconds between two writes of a slow reply. */
const INTERVAL = 100;

function writeHead(response, { status, headers, body, framing }) {
  if (framing === 'close') {
    response.useChunkedEncodingByDefault = false;
    headers.connection = 'close';
  }
  response.writeHead(status, framing === 'length' ? { ...headers, 'content-length': body.length } : headers);
}

export const reset = (socket) => (socket._parent ?? socket).resetAndDestroy();

/** How many bytes get through before a fault. */
function placeOfFault(length, roll) {
  const near = roll(Math.min(EDGE, length));
  const exact = Math.min(pick(roll, [0, 1, EDGE, EDGE + 1, length]), length - 1);
  return pick(roll, [near, near, near, length - 1 - near, exact, roll(length), roll(length), roll(length)]);
}

/** At least `least` bytes get through before the fault. */
export function sendReply(response, reply, { fault, least = 0 }, roll) {
  const { body, framing } = reply;
  const { socket } = response;
  writeHead(response, reply);
  // In a body with no framing, a cut looks like the end to any client.
  const unseen = framing === 'close' && (fault === 'cut' || fault === 'reset');
  if (!fault || unseen || body.length <= least || (fault === 'damage' && !socket.encrypted))
    return response.end(body);
  const sent = Math.max(least, placeOfFault(body.length, roll));
  response.flushHeaders();
  response.write(body.subarray(0, sent), () => {
    if (fault === 'cut') socket.destroy();
    if (fault === 'reset') reset(socket);
    if (fault !== 'damage') return;
    try {
      writeSync(socket._handle.fd, DAMAGED_RECORD);
    } catch {
      // The socket is full or gone, so this reply goes undamaged.
    }
    response.end(body.subarray(sent));
  });
}

/** Sends `speed` bytes a second for `duration` milliseconds, and then the rest at once. */
export function sendSlowly(response, reply, speed, duration = Infinity) {
  writeHead(response, reply);
  response.flushHeaders();
  const piece = (speed * INTERVAL) / 1000;
  let sent = 0;
  const timer = setInterval(() => {
    if (sent < (speed * duration) / 1000 && sent + piece < reply.body.length)
      return response.write(reply.body.subarray(sent, (sent += piece)));
    clearInterval(timer);
    response.end(reply.body.subarray(sent));
  }, INTERVAL);
  response.on('close', () => clearInterval(timer));
}
