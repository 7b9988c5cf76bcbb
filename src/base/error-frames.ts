// Keeps an error that is not ours from holding our buffers.

/** Causes might form a cycle. */
const MAX_CAUSE_DEPTH = 4;

/** Until its `stack` is read, an error keeps the objects of its frames alive, and all that they refer to. */
export function releaseFrames(error: unknown, depth: number = 0): void {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return;
  const { stack, cause } = error as Error;
  void stack;
  const inner: unknown[] = error instanceof AggregateError ? error.errors : [];
  for (const one of [cause, ...inner]) releaseFrames(one, depth + 1);
}
