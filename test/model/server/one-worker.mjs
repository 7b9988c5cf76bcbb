// A server's only worker, which takes one connection at a time, as gunicorn's does.
import { clearTimeout, setTimeout } from '../time/clock.mjs';

/**
 * A request that waits this long behind one reply is waiting for a reply that nobody reads. It leaves room for
 * the library's deadline, and for reading on after that on a busy machine.
 */
const PATIENCE = 90_000;

export class OneWorker {
  #queue = [];
  #serving;
  #timer;
  #onBlocked;

  constructor(onBlocked) {
    this.#onBlocked = onBlocked;
  }

  /**
   * Calls `serve` in its turn. Loopback would swallow a whole reply that nobody reads, so the worker
   * stays busy until the client closes the connection, which it does once it has taken the reply in.
   */
  take(response, serve) {
    const { socket } = response;
    const turn = { socket, serve };
    response.setHeader('connection', 'close');
    socket.destroySoon = () => socket.end();
    socket.once('close', () => {
      this.#queue = this.#queue.filter((other) => other !== turn);
      if (this.#serving === turn) this.#serving = undefined;
      this.#next();
    });
    this.#queue.push(turn);
    this.#next();
  }

  #next() {
    if (!this.#serving || this.#queue.length === 0) this.#timer = void clearTimeout(this.#timer);
    if (!this.#serving) (this.#serving = this.#queue.shift())?.serve();
    if (this.#queue.length === 0) return;
    this.#timer ??= setTimeout(() => {
      this.#onBlocked();
      this.#serving.socket.destroy();
    }, PATIENCE);
  }
}
