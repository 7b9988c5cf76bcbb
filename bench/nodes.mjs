// Finds the Node that contestants run on, and installs it if need be.
import { fileURLToPath } from 'node:url';
import { run } from './measure.mjs';

/** The published figures are from this one. */
export const NEWEST_NODE = '26';

const INSTALL_NODE = fileURLToPath(new URL('../scripts/install-node', import.meta.url));

/** Gives the path and exact version of a Node that is named by its version or by its path. */
export async function findNode(wanted) {
  const isVersion = /^[\d.]+$/.test(wanted);
  const path = isVersion ? (await run(INSTALL_NODE, [wanted])).stdout.trim() : wanted;
  return { path, version: (await run(path, ['-p', 'process.versions.node'])).stdout.trim() };
}
