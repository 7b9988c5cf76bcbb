// A multipart upload: to a server that only counts, which shows the client's own cost, and to Ceph.
import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import { startS3 } from '../../scripts/servers.mjs';
import { MiB, saveNoise } from '../data.mjs';
import { run } from '../measure.mjs';
import { comparisons } from '../report.mjs';
import { startCountingS3 } from '../servers.mjs';

export async function upload({ path, commands, race }) {
  const size = 512 * MiB;
  await saveNoise(path, size);
  const sides = ['uploadParts()', 'lib-storage'];
  const contest = (config, options) => race(commands('uploading', sides, { path, config }), options);
  const compare = comparisons();

  const counted = await contest(await startCountingS3(), { expected: `${size}` });
  compare('`uploadParts()` of 512 MiB to a server that only counts', counted, ...sides);

  const s3 = await startS3();
  // Ceph holds everything in memory, and frees it only when told to.
  async function afterEach() {
    await s3.client.send(new DeleteObjectCommand({ Bucket: 'test', Key: 'bench' }));
    await run('radosgw-admin', ['-c', s3.cephConfig, 'gc', 'process', '--include-all']);
  }
  compare(
    'the same to Ceph',
    await contest(s3.config, { afterEach, rounds: 3 }).finally(s3.stop),
    ...sides,
    1.3,
  );
}
