package api

import (
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// operation is one row of the table of everything that the server does.
type operation struct {
	name   string
	route  s3proto.Route
	access access
	// action is the permission that it needs, as policies name it.
	action string
	handle func(*call) error
}

// access is who may call an operation.
type access uint8

const (
	// bucketOwner admits the root of the addressed bucket's owner, and whom
	// policies grant the action.
	bucketOwner access = iota
	// anyTenant admits every root, and users whose groups grant the action.
	anyTenant
	// public leaves it to the handler to ask who is calling, if that matters.
	public
)

const (
	get, head, put = s3proto.MethodGet, s3proto.MethodHead, s3proto.MethodPut
	post, del      = s3proto.MethodPost, s3proto.MethodDelete
)

var onService, onBucket, onObject = on(s3proto.LevelService), on(s3proto.LevelBucket), on(s3proto.LevelObject)

func operations() []operation {
	return []operation{
		{"Options", onService(s3proto.MethodOptions), public, "", (*call).options},
		{"ListBuckets", onService(get), anyTenant, "s3:ListAllMyBuckets", (*call).listBuckets},
		{"AssumeRole", onService(post), public, "", (*call).assumeRole},

		{"CreateBucket", onBucket(put), anyTenant, "s3:CreateBucket", (*call).createBucket},
		{"HeadBucket", onBucket(head), bucketOwner, "s3:ListBucket", (*call).headBucket},
		{"DeleteBucket", onBucket(del), bucketOwner, "s3:DeleteBucket", (*call).deleteBucket},
		{"GetBucketLocation", onBucket(get, s3proto.ParamLocation), bucketOwner, "s3:GetBucketLocation", (*call).getBucketLocation},
		{"ListObjects", onBucket(get), bucketOwner, "s3:ListBucket", (*call).listObjects},
		{"DeleteObjects", onBucket(post, s3proto.ParamDelete), bucketOwner, "s3:DeleteObject", (*call).deleteObjects},
		{"GetBucketEncryption", onBucket(get, s3proto.ParamEncryption), bucketOwner, "s3:GetEncryptionConfiguration", (*call).getBucketEncryption},
		{"PutBucketEncryption", onBucket(put, s3proto.ParamEncryption), bucketOwner, "s3:PutEncryptionConfiguration", (*call).putBucketEncryption},
		{"DeleteBucketEncryption", onBucket(del, s3proto.ParamEncryption), bucketOwner, "s3:PutEncryptionConfiguration", (*call).deleteBucketEncryption},
		{"GetBucketPolicy", onBucket(get, s3proto.ParamPolicy), bucketOwner, "s3:GetBucketPolicy", (*call).getBucketPolicy},
		{"PutBucketPolicy", onBucket(put, s3proto.ParamPolicy), bucketOwner, "s3:PutBucketPolicy", (*call).putBucketPolicy},
		{"DeleteBucketPolicy", onBucket(del, s3proto.ParamPolicy), bucketOwner, "s3:DeleteBucketPolicy", (*call).deleteBucketPolicy},
		{"GetBucketAcl", onBucket(get, s3proto.ParamACL), bucketOwner, "s3:GetBucketAcl", (*call).getBucketACL},
		{"PutBucketAcl", onBucket(put, s3proto.ParamACL), bucketOwner, "s3:PutBucketAcl", (*call).putBucketACL},

		{"PutObject", onObject(put), bucketOwner, "s3:PutObject", (*call).putObject},
		{"GetObject", onObject(get), bucketOwner, "s3:GetObject", (*call).getObject},
		{"HeadObject", onObject(head), bucketOwner, "s3:GetObject", (*call).headObject},
		{"DeleteObject", onObject(del), bucketOwner, "s3:DeleteObject", (*call).deleteObject},
		{"CopyObject", copying(onObject(put)), bucketOwner, "s3:PutObject", (*call).copyObject},
		{"GetObjectAcl", onObject(get, s3proto.ParamACL), bucketOwner, "s3:GetObjectAcl", (*call).getObjectACL},
		{"PutObjectAcl", onObject(put, s3proto.ParamACL), bucketOwner, "s3:PutObjectAcl", (*call).putObjectACL},

		{"CreateMultipartUpload", onObject(post, s3proto.ParamUploads), bucketOwner, "s3:PutObject", (*call).createUpload},
		{"UploadPart", onObject(put, s3proto.ParamUploadID), bucketOwner, "s3:PutObject", (*call).uploadPart},
		{"UploadPartCopy", copying(onObject(put, s3proto.ParamUploadID)), bucketOwner, "s3:PutObject", (*call).copyPart},
		{"CompleteMultipartUpload", onObject(post, s3proto.ParamUploadID), bucketOwner, "s3:PutObject", (*call).completeUpload},
		{"AbortMultipartUpload", onObject(del, s3proto.ParamUploadID), bucketOwner, "s3:AbortMultipartUpload", (*call).abortUpload},
		{"ListParts", onObject(get, s3proto.ParamUploadID), bucketOwner, "s3:ListMultipartUploadParts", (*call).listParts},
		{"ListMultipartUploads", onBucket(get, s3proto.ParamUploads), bucketOwner, "s3:ListBucketMultipartUploads", (*call).listUploads},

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
		{"SelectObjectContent", onObject(post, s3proto.ParamSelect), bucketOwner, "s3:GetObject", (*call).selectObjectContent},
		{"RestoreObject", onObject(post, s3proto.ParamRestore), bucketOwner, "s3:RestoreObject", (*call).restoreObject},

		{"GetBucketLifecycleConfiguration", onBucket(get, s3proto.ParamLifecycle), bucketOwner, "s3:GetLifecycleConfiguration", (*call).getBucketLifecycle},
		{"PutBucketLifecycleConfiguration", onBucket(put, s3proto.ParamLifecycle), bucketOwner, "s3:PutLifecycleConfiguration", (*call).putBucketLifecycle},
		{"DeleteBucketLifecycle", onBucket(del, s3proto.ParamLifecycle), bucketOwner, "s3:PutLifecycleConfiguration", (*call).deleteBucketLifecycle},

		{"GetBucketNotificationConfiguration", onBucket(get, s3proto.ParamNotification), bucketOwner, "s3:GetBucketNotification", getRouting(meta.NotificationDocument, "NotificationConfiguration", nil)},
		{"PutBucketNotificationConfiguration", onBucket(put, s3proto.ParamNotification), bucketOwner, "s3:PutBucketNotification", putRouting(meta.NotificationDocument)},
		{"GetBucketReplication", onBucket(get, s3proto.ParamReplication), bucketOwner, "s3:GetReplicationConfiguration", getRouting(meta.ReplicationDocument, "ReplicationConfiguration", s3proto.ErrReplicationConfigurationNotFound)},
		{"PutBucketReplication", onBucket(put, s3proto.ParamReplication), bucketOwner, "s3:PutReplicationConfiguration", putRouting(meta.ReplicationDocument)},
		{"DeleteBucketReplication", onBucket(del, s3proto.ParamReplication), bucketOwner, "s3:DeleteReplicationConfiguration", deleteRouting(meta.ReplicationDocument)},
		{"GetBucketMetadataNotification", onBucket(get, s3proto.ParamSGMetadataNotification), bucketOwner, "s3:GetBucketMetadataNotification", getRouting(meta.SearchDocument, "MetadataNotificationConfiguration", nil)},
		{"PutBucketMetadataNotification", onBucket(put, s3proto.ParamSGMetadataNotification), bucketOwner, "s3:PutBucketMetadataNotification", putRouting(meta.SearchDocument)},
		{"DeleteBucketMetadataNotification", onBucket(del, s3proto.ParamSGMetadataNotification), bucketOwner, "s3:DeleteBucketMetadataNotification", deleteRouting(meta.SearchDocument)},
		{"PutReplica", onObject(post, s3proto.ParamGridReplica), bucketOwner, actionReplicate, (*call).putReplica},
	}
}

func on(level s3proto.Level) func(s3proto.Method, ...s3proto.Param) s3proto.Route {
	return func(method s3proto.Method, subresources ...s3proto.Param) s3proto.Route {
		return s3proto.Route{Method: method, Level: level, Subresources: s3proto.SubresourcesOf(subresources...)}
	}
}

func copying(route s3proto.Route) s3proto.Route {
	route.CopySource = true
	return route
}

// unknownOperation refuses a route that the table lacks. A subresource is never
// ignored: PUT /b/k?x must not overwrite the object with the document for x.
func unknownOperation(route s3proto.Route) error {
	if route.Subresources != 0 {
		return s3proto.ErrNotImplemented
	}
	return s3proto.ErrMethodNotAllowed
}
