// What a reader knows of the client that it belongs to.

export interface ReaderOwner {
  /** Aborting any of them closes the reader. */
  readonly signals: readonly AbortSignal[];
  /** Called as a reader starts to close, with a promise that settles once all that it held is released. */
  readonly onReaderClosing?: ((released: Promise<unknown>) => void) | undefined;
}
