package api

import "github.com/penstock/penstock/s3proto"

func settingOperations() []operation {
	return []operation{
		{"GetStorageUsage", onService(get, s3proto.ParamSGUsage), anyTenant, "s3:ListAllMyBuckets", (*call).getStorageUsage},
		{"GetBucketConsistency", onBucket(get, s3proto.ParamSGConsistency), bucketOwner, "s3:GetBucketConsistency", (*call).getBucketConsistency},
		{"PutBucketConsistency", onBucket(put, s3proto.ParamSGConsistency), bucketOwner, "s3:PutBucketConsistency", (*call).putBucketConsistency},
		{"GetBucketLastAccessTime", onBucket(get, s3proto.ParamSGLastAccessTime), bucketOwner, "s3:GetBucketLastAccessTime", (*call).getBucketLastAccessTime},
		{"PutBucketLastAccessTime", onBucket(put, s3proto.ParamSGLastAccessTime), bucketOwner, "s3:PutBucketLastAccessTime", (*call).putBucketLastAccessTime},

		{"GetBucketTagging", onBucket(get, s3proto.ParamTagging), bucketOwner, "s3:GetBucketTagging", (*call).getBucketTagging},
		{"PutBucketTagging", onBucket(put, s3proto.ParamTagging), bucketOwner, "s3:PutBucketTagging", (*call).putBucketTagging},
		{"DeleteBucketTagging", onBucket(del, s3proto.ParamTagging), bucketOwner, "s3:PutBucketTagging", (*call).deleteBucketTagging},

		{"GetBucketCors", onBucket(get, s3proto.ParamCORS), bucketOwner, "s3:GetBucketCORS", (*call).getBucketCORS},
		{"PutBucketCors", onBucket(put, s3proto.ParamCORS), bucketOwner, "s3:PutBucketCORS", (*call).putBucketCORS},
		{"DeleteBucketCors", onBucket(del, s3proto.ParamCORS), bucketOwner, "s3:PutBucketCORS", (*call).deleteBucketCORS},
		{"PreflightBucket", onBucket(s3proto.MethodOptions), public, "", (*call).preflight},
		{"PreflightObject", onObject(s3proto.MethodOptions), public, "", (*call).preflight},

		// The credentials are in the body, so the handler authenticates, and authorizes as PutObject.
		{"PostObject", onBucket(post), public, "s3:PutObject", (*call).postObject},
		{"RestoreObject", onObject(post, s3proto.ParamRestore), bucketOwner, "s3:RestoreObject", (*call).restoreObject},
	}
}
