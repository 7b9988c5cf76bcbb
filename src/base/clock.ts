// The clock that waits between tries run on. It is an object of its own so that tests can speed it up.
import { performance } from 'node:perf_hooks';
import { sleep } from './abort.js';

export const clock = { now: (): number => performance.now(), sleep };
