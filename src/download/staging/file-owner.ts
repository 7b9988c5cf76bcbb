// Identifies the process and thread that made a lock or a staging file, and looks up whether they still run.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { createHash, randomUUID } from '../../base/builtins.js';
import { codeOf } from './file-errors.js';

/** Every field is fit for a file's name, and holds no `_`. */
export interface FileOwner {
  /** A hash of the host name and the running kernel. Where either is unknown it is random, and so matches no other process. */
  readonly host: string;
  /** The PID namespace, or `''`. Containers may share a host name, and yet each has process ids of its own. */
  readonly namespace: string;
  readonly pid: string;
  /** On Linux, the thread's id and start time, which no later thread has again. Elsewhere a random id. */
  readonly thread: string;
}

/** Gives `''` where a fact can't be had: only Linux has /proc, and a runtime's permissions may deny any of them. */
function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

/** Parses a thread's `stat` file, as proc(5) describes it. */
function threadAt(path: string): { thread: string; zombie: boolean } | undefined {
  const stat = orEmpty(() => readFileSync(path, 'latin1'));
  if (!stat) return undefined;
  // The second field, the program's name, may hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [state, startTime] = [fields[0], fields[19]];
  return { thread: `${parseInt(stat)}-${startTime}`, zombie: state === 'Z' };
}

/**
 * Cloned machines and Cloud Run's instances share a host name, and process ids and namespace numbers mean something only
 * within one boot of one kernel. Only Linux names its boot, so elsewhere the network cards tell machines apart.
 */
function kernelId(): string {
  if (process.platform === 'linux') return readFileSync('/proc/sys/kernel/random/boot_id', 'latin1');
  const cards = Object.values(networkInterfaces()).flatMap(
    (addresses) => addresses?.map(({ mac }) => mac) ?? [],
  );
  return `cards ${[...new Set(cards)].sort().join()}`;
}

let self: FileOwner | undefined;

/** The calling thread. It is read synchronously, since libuv's pool would answer for a thread of its own. */
export function thisOwner(): FileOwner {
  return (self ??= {
    host: createHash('sha256')
      .update(orEmpty(hostname) || randomUUID())
      .update(orEmpty(kernelId) || randomUUID())
      .digest('hex')
      .slice(0, 12),
    namespace: orEmpty(() => readlinkSync('/proc/self/ns/pid')).replace(/\D/g, ''),
    pid: String(process.pid),
    thread: threadAt('/proc/thread-self/stat')?.thread ?? randomUUID(),
  });
}

function processExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/**
 * `dead` and `running` are certain. That a process has the owner's id proves nothing: the id may
 * have been used again, or the owner may be a worker thread that was terminated.
 */
export function lookUpOwner({ host, namespace, pid, thread }: FileOwner): 'running' | 'dead' | 'unknown' {
  const here = thisOwner();
  if (host !== here.host || namespace !== here.namespace) return 'unknown';
  if (pid === here.pid && thread === here.thread) return 'running';
  if (process.platform === 'linux' && namespace === '') return 'unknown';
  if (!processExists(Number(pid))) return 'dead';
  const found = threadAt(`/proc/${Number(pid)}/task/${parseInt(thread)}/stat`);
  if (found?.thread !== thread) return 'unknown';
  return found.zombie ? 'dead' : 'running';
}
