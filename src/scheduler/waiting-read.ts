// A read that waits for bytes. It is served, fails or is cancelled by itself, whatever becomes of the others.
import { ignore, type AbortScope } from '../base/waiting/abort.js';

/** What a read wants. */
export interface Demand {
  /**
   * A `random` read takes exactly its bytes, however many chunks that needs. The others are one step of reading in
   * order, by the reader's own `cursor` or by a `part` of it, and take all that one chunk has from their position.
   */
  readonly kind: 'cursor' | 'part' | 'random';
  readonly position: number;
  /** How many bytes it is after, or 1 where that is unknown, as for lines and iteration. */
  readonly want: number;
  /** Gets its next bytes. Those that are `shared` must be copied before this returns. */
  take(bytes: Buffer, shared: boolean): void;
}

export class WaitingRead<Range = unknown> {
  /** The offset of the next byte that it needs. */
  position: number;
  readonly end: number;
  /** The range that is to bring that byte, once it has one. */
  range: Range | undefined;
  /** No other read was waiting when it was first looked at. */
  alone: boolean | undefined;
  readonly outcome: Promise<void>;
  #resolve: () => void = ignore;
  #reject: (error: unknown) => void = ignore;
  #unsubscribe: () => void = ignore;

  /** Each read's `serial` is higher than the last one's. */
  constructor(
    readonly demand: Demand,
    readonly serial: number,
  ) {
    this.position = demand.position;
    this.end = demand.position + demand.want;
    this.outcome = new Promise((resolve, reject) => ([this.#resolve, this.#reject] = [resolve, reject]));
  }

  /** Calls `cancel` if the scope aborts before the read is settled. */
  follow(scope: AbortScope, cancel: (reason: unknown) => void): void {
    this.#unsubscribe = scope.onAbort(cancel);
  }

  /** Takes what it wants of a chunk that starts at `from` and holds its position. Says whether that was all. */
  serve(chunk: Buffer, from: number, shared: boolean): boolean {
    const exact = this.demand.kind === 'random';
    const bytes =
      exact || this.position > from
        ? chunk.subarray(this.position - from, exact ? this.end - from : undefined)
        : chunk;
    this.demand.take(bytes, shared || exact);
    this.position += bytes.length;
    return !exact || this.position === this.end;
  }

  resolve(): void {
    this.#unsubscribe();
    this.#resolve();
  }

  reject(error: unknown): void {
    this.#unsubscribe();
    this.#reject(error);
  }
}
