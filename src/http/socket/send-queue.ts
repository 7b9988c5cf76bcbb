// Asks the kernel how much of what a socket has written is still on its way. Node has no call for that, and
// only Linux tells, in the tables that proc(5) describes.
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

/** A row's local port, remote port and `tx_queue`, in hex, if its state is "established". */
const ROW = /^ *\d+: \w+:(\w+) \w+:(\w+) 01 (\w+):/gm;

/** The tables that are being read. Sockets that ask together share one reading. */
const readings = new Map<string, Promise<Map<string, number> | undefined>>();

async function readTable(path: string): Promise<Map<string, number> | undefined> {
  try {
    const queues = new Map<string, number>();
    for (const [, ...fields] of (await readFile(path, 'latin1')).matchAll(ROW)) {
      const [local, remote, queued = 0] = fields.map((hex) => parseInt(hex, 16));
      const ports = `${local} ${remote}`;
      queues.set(ports, (queues.get(ports) ?? 0) + queued);
    }
    return queues;
  } catch {
    return undefined;
  }
}

/** gVisor has the table, with every queue empty. So a 0 counts only for a socket whose queue it has shown before. */
const queueShown = new WeakSet<Socket>();

/** The bytes that the peer has not acknowledged yet, or `undefined` where that can't be known. */
export async function unacknowledgedBytes(socket: Socket): Promise<number | undefined> {
  if (process.platform !== 'linux') return undefined;
  const ports = `${socket.localPort} ${socket.remotePort}`;
  const path = `/proc/self/net/${socket.remoteFamily === 'IPv6' ? 'tcp6' : 'tcp'}`;
  const reading = readings.get(path) ?? readTable(path).finally(() => readings.delete(path));
  readings.set(path, reading);
  const queued = (await reading)?.get(ports);
  if (queued) queueShown.add(socket);
  return queueShown.has(socket) ? queued : undefined;
}
