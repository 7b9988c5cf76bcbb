// Long-running programs of examples/, and what they have printed so far.
import { once } from 'node:events';
import { startExample } from './processes.js';

export function watchExample(name, ...args) {
  const { child } = startExample(name, ...args);
  const watched = { child, stdout: '', stderr: '', closed: once(child, 'close').then(([code]) => code) };
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => (watched[stream] += text));
  return watched;
}

/** Starts an example that is a server, and adds the URL that it prints. */
export async function serveExample(name, ...args) {
  const watched = watchExample(name, ...args);
  const [line] = await once(watched.child.stdout, 'data');
  return Object.assign(watched, { url: line.trim() });
}
