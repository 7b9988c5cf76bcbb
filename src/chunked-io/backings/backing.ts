// What a cursor reads from: one of three kinds, by how its source can be read.
import type { LocalBacking } from './local-backing.js';
import type { RangeBacking } from './range-backing.js';
import type { StreamBacking } from './stream-backing.js';

/**
 * | `kind`   | its source is                    | and is read      |
 * | -------- | -------------------------------- | ---------------- |
 * | `stream` | `Chunks`, once and in order      | through a cache  |
 * | `ranges` | `Ranges`, by a request for each  | through a cache  |
 * | `local`  | a `Positional` on this machine   | in place         |
 *
 * Each is a `Positional` whose `fetch` serves the cursor, and may return more than was wanted. Each also has:
 * - `fetchAt` or `fill`, for reads that leave the cursor alone, of which thousands may be in flight;
 * - `file(extension)`, the path of a file with the whole content, where one can be had without a copy;
 * - `close()`.
 */
export type Backing = StreamBacking | RangeBacking | LocalBacking;
