package api

import "github.com/penstock/penstock/s3proto"

func versionOperations() []operation {
	return []operation{
		{"GetBucketVersioning", onBucket(get, s3proto.ParamVersioning), bucketOwner, "s3:GetBucketVersioning", (*call).getBucketVersioning},
		{"PutBucketVersioning", onBucket(put, s3proto.ParamVersioning), bucketOwner, "s3:PutBucketVersioning", (*call).putBucketVersioning},
		{"ListObjectVersions", onBucket(get, s3proto.ParamVersions), bucketOwner, "s3:ListBucketVersions", (*call).listVersions},
		{"GetObjectLockConfiguration", onBucket(get, s3proto.ParamObjectLock), bucketOwner, "s3:GetBucketObjectLockConfiguration", (*call).getLockConfiguration},
		{"PutObjectLockConfiguration", onBucket(put, s3proto.ParamObjectLock), bucketOwner, "s3:PutBucketObjectLockConfiguration", (*call).putLockConfiguration},
		{"GetBucketCompliance", onBucket(get, s3proto.ParamSGCompliance), bucketOwner, "s3:GetBucketCompliance", (*call).getBucketCompliance},
		{"PutBucketCompliance", onBucket(put, s3proto.ParamSGCompliance), bucketOwner, "s3:PutBucketCompliance", (*call).putBucketCompliance},

		{"GetObjectAttributes", onObject(get, s3proto.ParamAttributes), bucketOwner, "s3:GetObject", (*call).getObjectAttributes},
		{"GetObjectTagging", onObject(get, s3proto.ParamTagging), bucketOwner, "s3:GetObjectTagging", (*call).getObjectTagging},
		{"PutObjectTagging", onObject(put, s3proto.ParamTagging), bucketOwner, "s3:PutObjectTagging", (*call).putObjectTagging},
		{"DeleteObjectTagging", onObject(del, s3proto.ParamTagging), bucketOwner, "s3:DeleteObjectTagging", (*call).deleteObjectTagging},
		{"GetObjectRetention", onObject(get, s3proto.ParamRetention), bucketOwner, "s3:GetObjectRetention", (*call).getRetention},
		{"PutObjectRetention", onObject(put, s3proto.ParamRetention), bucketOwner, "s3:PutObjectRetention", (*call).putRetention},
		{"GetObjectLegalHold", onObject(get, s3proto.ParamLegalHold), bucketOwner, "s3:GetObjectLegalHold", (*call).getLegalHold},
		{"PutObjectLegalHold", onObject(put, s3proto.ParamLegalHold), bucketOwner, "s3:PutObjectLegalHold", (*call).putLegalHold},
	}
}
