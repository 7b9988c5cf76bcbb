// Connects to whichever of a name's addresses accepts first (RFC 8305). Node's own way gives up on an
// address when it starts the next, so it can't reach a distant host whose other address is dead.
import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction, Socket } from 'node:net';
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { clearTimeout, setTimeout, soon } from '../../base/waiting/timers.js';

/** The head start that each address gets on the next. */
const ATTEMPT_DELAY = 250;
/** Where only one socket may be open, the first address gets this long, and each turn after it half as long again. */
const FIRST_TURN = 500;
const TURN_GROWTH = 1.5;

/** The resolver's order, but with the families taking turns, since all of one are often dead together. */
function interleaved(addresses: readonly LookupAddress[]): LookupAddress[] {
  const first = addresses.filter(({ family }) => family === addresses[0]?.family);
  const second = addresses.filter((address) => !first.includes(address));
  return addresses.flatMap((_, index) => [first[index], second[index]]).filter((one) => one !== undefined);
}

function answering(addresses: LookupAddress[]): LookupFunction {
  const [{ address, family }] = addresses as [LookupAddress];
  return (_, { all }, callback) =>
    soon(() => (all ? callback(null, addresses) : callback(null, address, family)));
}

function allFailed(errors: NodeJS.ErrnoException[]): Error {
  const [first] = errors as [NodeJS.ErrnoException];
  if (errors.length === 1) return first;
  return Object.assign(new AggregateError(errors, errors.map(({ message }) => message).join(', ')), {
    code: first.code,
  });
}

/**
 * `open` starts a socket with the resolver that it is given. `screen` may leave addresses out, or throw.
 * Aborting the scope destroys the sockets that are still connecting. Without `racing`, addresses take turns.
 */
export function connectToFirst(
  open: (lookup: LookupFunction) => Socket,
  screen: (addresses: LookupAddress[]) => LookupAddress[],
  scope: AbortScope,
  racing: boolean,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const connecting = new Set<Socket>();
    const errors: Error[] = [];
    let untried: LookupAddress[] = [];
    let timer: NodeJS.Timeout | undefined;
    let unsubscribe = ignore;
    let turn = FIRST_TURN / TURN_GROWTH;

    function destroyAll(): void {
      for (const socket of connecting) socket.destroy();
      connecting.clear();
    }

    function stop(): void {
      clearTimeout(timer);
      unsubscribe();
      destroyAll();
    }

    function fail(error: unknown): void {
      stop();
      reject(error);
    }

    function start(lookup: LookupFunction): void {
      const socket = open(lookup);
      connecting.add(socket);
      socket.once('connect', () => {
        connecting.delete(socket);
        stop();
        resolve(socket);
      });
      socket.on('error', (error) => {
        if (!connecting.delete(socket)) return;
        errors.push(error);
        startNext();
        if (connecting.size === 0) fail(allFailed(errors));
      });
    }

    function startNext(): void {
      clearTimeout(timer);
      const address = untried.shift();
      if (!address) return;
      scheduleNext(address);
      start(answering([address]));
    }

    function scheduleNext(current: LookupAddress): void {
      if (untried.length === 0) return;
      timer = racing
        ? setTimeout(startNext, ATTEMPT_DELAY)
        : setTimeout(endTurn, (turn *= TURN_GROWTH), current);
    }

    /** The address may merely be far away, so it gets another turn. */
    function endTurn(current: LookupAddress): void {
      destroyAll();
      untried.push(current);
      startNext();
    }

    start((hostname, options, callback) =>
      dns.lookup(hostname, { ...options, all: true }, (error, found) => {
        let addresses: LookupAddress[];
        try {
          if (error) throw error;
          addresses = interleaved(screen(found));
        } catch (failure) {
          return callback(failure as Error, []);
        }
        // A mock's socket says that it is connected first, and looks the name up only to let the request through.
        if (connecting.size === 0) return answering(addresses)(hostname, options, callback);
        untried = addresses.slice(1);
        scheduleNext(addresses[0] as LookupAddress);
        answering(addresses.slice(0, 1))(hostname, options, callback);
      }),
    );
    unsubscribe = scope.onAbort(fail);
  });
}
