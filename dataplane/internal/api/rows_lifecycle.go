package api

import "github.com/penstock/penstock/s3proto"

func lifecycleOperations() []operation {
	return []operation{
		{"GetBucketLifecycleConfiguration", onBucket(get, s3proto.ParamLifecycle), bucketOwner, "s3:GetLifecycleConfiguration", (*call).getBucketLifecycle},
		{"PutBucketLifecycleConfiguration", onBucket(put, s3proto.ParamLifecycle), bucketOwner, "s3:PutLifecycleConfiguration", (*call).putBucketLifecycle},
		{"DeleteBucketLifecycle", onBucket(del, s3proto.ParamLifecycle), bucketOwner, "s3:PutLifecycleConfiguration", (*call).deleteBucketLifecycle},
	}
}
