// The soak's server, in a process of its own so that its sockets and heap are not counted.
import { once } from 'node:events';
import { startQuirkyServer } from '../model/server/quirky-server.mjs';

const [certificate] = await once(process, 'message');
const { origins } = await startQuirkyServer(certificate, (...complaint) => process.send(complaint));
process.send(origins);
process.on('disconnect', () => process.exit());
