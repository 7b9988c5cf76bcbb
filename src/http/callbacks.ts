// Remembers what the caller's callbacks have thrown. That may be one of our own errors, even the very one that
// `onRetry` was shown, and must still end the call and not be recovered from.

export class Callbacks {
  readonly #thrown = new Set<unknown>();

  run<Argument>(callback: (argument: Argument) => unknown, argument: Argument): void {
    try {
      callback(argument);
    } catch (error) {
      this.noteThrown(error);
      throw error;
    }
  }

  noteThrown(error: unknown): void {
    this.#thrown.add(error);
  }

  /** For work that would go on although a callback has thrown elsewhere, as on an extra connection. */
  rethrow(): void {
    for (const error of this.#thrown) throw error;
  }

  threw(error: unknown): boolean {
    return this.#thrown.has(error);
  }
}
