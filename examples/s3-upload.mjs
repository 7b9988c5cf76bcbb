// node examples/s3-upload.mjs FILE KEY: after a crash, run it again, and it goes on where it was.
import { appendFile, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import * as S3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { uploadParts } from 'chunked-io';
import { s3 } from './s3-multipart.mjs';

const [path, Key] = process.argv.slice(2);
const object = { Bucket: process.env.S3_BUCKET, Key };
const note = `${path}.upload.json`;
const journal = `${path}.upload.md5`;
const { size } = await stat(path);

/** The MD5s that each part was ever signed with. A line that a crash has cut short is left out. */
async function signedDigests() {
  const digests = new Map();
  const text = await readFile(journal, 'utf8').catch(() => '');
  for (const [, number, digest] of text.matchAll(/^(\d+) (\S{22}==)$/gm))
    digests.set(Number(number), new Set(digests.get(Number(number))).add(digest));
  return digests;
}

/**
 * S3 knows which parts it has, but under SSE-KMS their ETags are no MD5s. It does check Content-MD5, so a part
 * that was signed with only one MD5 has that one. If the file's bytes no longer match it, the part is sent again.
 */
async function storedParts(UploadId) {
  const [parts, digests] = [[], await signedDigests()];
  for await (const page of S3.paginateListParts({ client: s3 }, { ...object, UploadId })) {
    for (const { PartNumber, Size, ETag } of page.Parts ?? []) {
      const [checksum, another] = digests.get(PartNumber) ?? [];
      if (checksum && !another) parts.push({ number: PartNumber, size: Size, etag: ETag, checksum });
    }
    if (!page.IsTruncated) break; // Ceph names a next page even after the last
  }
  return parts;
}

async function resumeOrStart() {
  const last = await readFile(note, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  try {
    if (last?.Key === Key && last.size === size) return [last.UploadId, await storedParts(last.UploadId)];
  } catch (error) {
    if (error.$metadata?.httpStatusCode !== 404) throw error; // it was completed or aborted
  }
  await rm(journal, { force: true });
  const { UploadId } = await s3.send(new S3.CreateMultipartUploadCommand(object));
  // With a rename, a crash can't leave half a note.
  await writeFile(`${note}.new`, JSON.stringify({ Key, size, UploadId }));
  await rename(`${note}.new`, note);
  return [UploadId, []];
}

// S3 bills for the parts of an upload that is never finished. Give the bucket a lifecycle rule that aborts those.
const [UploadId, completed] = await resumeOrStart();
const upload = { ...object, UploadId };
async function sign({ number, checksum }) {
  await appendFile(journal, `\n${number} ${checksum}`, { flush: true });
  return getSignedUrl(s3, new S3.UploadPartCommand({ ...upload, PartNumber: number, ContentMD5: checksum }));
}
const onPart = ({ number }) => console.log(`stored part ${number}`);
const parts = await uploadParts(path, sign, { checksum: 'md5', completed, onPart });

const Parts = parts.map(({ number, etag }) => ({ PartNumber: number, ETag: etag }));
await s3.send(new S3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
await Promise.all([rm(note), rm(journal)]);
console.log(`${Key}: ${parts.length} parts`);
