// Notices when `tls.setDefaultCACertificates()` has changed the roots that the process trusts.
import { nodeTls } from '../lazy-require.cjs';

interface Roots {
  getCACertificates?(): readonly string[];
  setDefaultCACertificates?: unknown;
}

let last: readonly string[] | undefined;
let changes = 0;

/** A number that changes with them. No context, session or connection is used under another number than its own. */
export function defaultRoots(): number {
  const tls = nodeTls() as Roots;
  const now = tls.setDefaultCACertificates ? tls.getCACertificates?.() : undefined;
  // Node gives the same array until a change, and other runtimes may give a copy.
  if (now !== last && (now?.length !== last?.length || now?.some((root, index) => root !== last?.[index])))
    changes++;
  last = now;
  return changes;
}
