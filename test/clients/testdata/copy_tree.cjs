// Uploads a tree with the JavaScript SDK's default settings and downloads it again.

const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { pipeline } = require("node:stream/promises");
const { S3, GetObjectCommand, PutObjectCommand, paginateListObjectsV2 } = require("@aws-sdk/client-s3");
const { Upload } = require("@aws-sdk/lib-storage");
const { getSignedUrl } = require("@aws-sdk/s3-request-presigner");

const [endpoint, Bucket, source, target] = process.argv.slice(2);
const credentials = { accessKeyId: process.env.AWS_ACCESS_KEY_ID, secretAccessKey: process.env.AWS_SECRET_ACCESS_KEY };
const client = new S3({ endpoint, credentials, region: "us-east-1", forcePathStyle: true, maxAttempts: 1 });

async function upload(Key) {
  const file = path.join(source, Key);
  const stats = fs.statSync(file);
  if (stats.size > 5 << 20) {
    await new Upload({ client, params: { Bucket, Key, Body: fs.createReadStream(file) } }).done();
  } else if (stats.isFile()) {
    // A stream goes in aws-chunked encoding, with its checksum in a trailer.
    await client.putObject({ Bucket, Key, Body: fs.createReadStream(file), ContentLength: stats.size });
  }
}

async function download(Key) {
  const file = path.join(target, Key);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  await pipeline((await client.getObject({ Bucket, Key })).Body, fs.createWriteStream(file));
}

async function usePresignedURLs(Key) {
  const put = await fetch(await getSignedUrl(client, new PutObjectCommand({ Bucket, Key })), { method: "PUT", body: "data" });
  assert.equal(put.status, 200, await put.text());
  const get = await fetch(await getSignedUrl(client, new GetObjectCommand({ Bucket, Key })));
  assert.equal(await get.text(), "data");
  await assert.rejects(client.deleteObject({ Bucket, Key, IfMatchSize: 5 }), { name: "PreconditionFailed" });
  await client.deleteObject({ Bucket, Key, IfMatchSize: 4 });
}

async function main() {
  await client.createBucket({ Bucket });
  await usePresignedURLs("pre signed");
  for (const Key of fs.readdirSync(source, { recursive: true })) {
    await upload(Key);
  }
  for await (const { Contents } of paginateListObjectsV2({ client }, { Bucket })) {
    for (const { Key } of Contents) {
      await download(Key);
    }
    const Objects = Contents.map(({ Key, ETag, Size, LastModified }) => ({ Key, ETag, Size, LastModifiedTime: LastModified }));
    assert.equal((await client.deleteObjects({ Bucket, Delete: { Objects } })).Errors, undefined);
  }
  await client.deleteBucket({ Bucket });
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
