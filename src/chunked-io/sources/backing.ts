// What a cursor needs of the source behind it.
import type { Positional } from '../../base/ranges/positional.js';

/** What a cursor reads from. */
export interface Backing extends Positional {
  /** A result may be overwritten by the next fetch. Otherwise it is the caller's. */
  readonly borrowed: boolean;
  /** Reaching a position means passing every byte before it. */
  readonly inOrder: boolean;
  /** The source's first failure, if it has had one. */
  readonly failure?: { error: unknown } | undefined;
  /** The same bytes, where reads that leave the cursor alone have a better way to them. */
  readonly randomAccess?: Pick<Positional, 'fetch'>;
  /** The cursor has jumped to `position`, so what was fetched ahead of it may no longer be wanted. */
  moved?(position: number): void;
  /** Nobody will go back any more. */
  stopCaching?(): void;
  /** The path of a file with the whole content, where one can be had without a copy. */
  file?(extension: string): Promise<string | undefined>;
  close(): Promise<void>;
}
