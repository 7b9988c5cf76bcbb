// A sample of what calls hand out, kept as a batch job keeps it, and weighed by letting go of it.
import { memoryInUse } from './holdings.mjs';

/** How many of each kind are kept between two weighings. */
const SAMPLE = 100;
/** Two weighings of the same things may differ by this many bytes. */
const NOISE = 512 * 1024;

/** Errors that have had buffers near them are weighed apart, so that the others don't dilute them. */
function kindOf(thing) {
  if (!(thing instanceof Error)) return 'readAt' in Object(thing) ? 'reader' : 'result';
  return ['UploadError', 'ConnectionError'].includes(thing.name) ? thing.name : 'other error';
}

export class Keepsakes {
  #kept = { UploadError: [], ConnectionError: [], 'other error': [], reader: [], result: [] };

  /** It leaves an error's `stack` unread, since reading it would let go of the frames' objects. */
  keep = (thing) => {
    const things = this.#kept[kindOf(thing)];
    if (things.length < SAMPLE) things.push(thing);
  };

  /** Lets go of everything, and resolves with the KiB that one of each kind held on average. */
  async weigh() {
    const total = ({ heap, buffers }) => heap + buffers;
    const weights = {};
    let before = total(await memoryInUse());
    for (const [kind, things] of Object.entries(this.#kept)) {
      const count = things.length;
      things.length = 0;
      const after = total(await memoryInUse());
      weights[kind] = count && Math.max(0, Math.round((before - after - NOISE) / count / 1024));
      before = after;
    }
    return weights;
  }
}
