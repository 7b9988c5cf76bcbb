// Counts each client's sockets from the server's side. A client names itself and its limit in a header.
import { setImmediate as nextTurn } from 'node:timers/promises';

/** A socket that was closed before another was opened may take this many turns of the loop to say so. */
const TURNS_TO_CLOSE = 4;

export function createCensus(complain) {
  /** For each client, its sockets with the latest request of each. */
  const clients = new Map();

  // The end of a socket that is still sending a body waits behind that body, so it is counted afterwards.
  const isOpen = ([socket, request]) => socket.readable && request.complete;

  return async (request) => {
    const [name, limit] = request.headers['x-socket-limit']?.split(' ') ?? [];
    if (!name) return;
    const { socket } = request;
    const sockets = clients.get(name) ?? clients.set(name, new Map()).get(name);
    if (!sockets.has(socket))
      socket.once('close', () => sockets.delete(socket) && sockets.size === 0 && clients.delete(name));
    sockets.set(socket, request);
    if (sockets.size <= limit) return;
    const suspects = [...sockets];
    for (let turn = 0; turn < TURNS_TO_CLOSE; turn++) await nextTurn();
    const open = suspects.filter(isOpen).length;
    if (open > limit) complain(name, `${open} sockets are open under maxConnections: ${limit}`);
  };
}
