package api

import (
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// operation is one row of the table of everything that the server does.
type operation struct {
	name  string
	route s3proto.Route
	needs
	handle func(*call) error
}

const (
	get, head, put = s3proto.MethodGet, s3proto.MethodHead, s3proto.MethodPut
	post, del      = s3proto.MethodPost, s3proto.MethodDelete
)

var onService, onBucket, onObject = on(s3proto.LevelService), on(s3proto.LevelBucket), on(s3proto.LevelObject)

func operations() []operation {
	var (
		open       = needs{access: public}
		reading    = readData.needed((*call).intendRead, tellsAbsence)
		creating   = writeData.needed((*call).intendPut, stores, overwrites, hasEffects)
		addingPart = writeData.needed((*call).intendUpload, stores)
	)
	readingAttributes := reading
	readingAttributes.veto = permission{"s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"}
	return []operation{
		{"Options", onService(s3proto.MethodOptions), open, (*call).options},
		{"ListBuckets", onService(get), tenantMay("s3:ListAllMyBuckets"), (*call).listBuckets},
		{"AssumeRole", onService(post), open, (*call).serveSTS},

		{"CreateBucket", onBucket(put), tenantMay("s3:CreateBucket"), (*call).createBucket},
		{"HeadBucket", onBucket(head), listKeys.needed(nil), (*call).headBucket},
		{"DeleteBucket", onBucket(del), may("s3:DeleteBucket"), (*call).deleteBucket},
		{"GetBucketLocation", onBucket(get, s3proto.ParamLocation), may("s3:GetBucketLocation"), (*call).getBucketLocation},
		{"ListObjects", onBucket(get), listKeys.needed(nil, lists), (*call).listObjects},
		{"DeleteObjects", onBucket(post, s3proto.ParamDelete), deleteData.needed(nil, perKey), (*call).deleteObjects},
		{"GetBucketEncryption", onBucket(get, s3proto.ParamEncryption), may("s3:GetEncryptionConfiguration"), (*call).getBucketEncryption},
		{"PutBucketEncryption", onBucket(put, s3proto.ParamEncryption), may("s3:PutEncryptionConfiguration"), (*call).putBucketEncryption},
		{"DeleteBucketEncryption", onBucket(del, s3proto.ParamEncryption), may("s3:PutEncryptionConfiguration"), (*call).deleteBucketEncryption},
		{"GetBucketPolicy", onBucket(get, s3proto.ParamPolicy), may("s3:GetBucketPolicy", onPolicy), (*call).getBucketPolicy},
		{"PutBucketPolicy", onBucket(put, s3proto.ParamPolicy), may("s3:PutBucketPolicy", onPolicy), (*call).putBucketPolicy},
		{"DeleteBucketPolicy", onBucket(del, s3proto.ParamPolicy), may("s3:DeleteBucketPolicy", onPolicy), (*call).deleteBucketPolicy},
		{"GetBucketAcl", onBucket(get, s3proto.ParamACL), may("s3:GetBucketAcl"), (*call).getBucketACL},
		{"PutBucketAcl", onBucket(put, s3proto.ParamACL), may("s3:PutBucketAcl"), (*call).putBucketACL},

		{"GetBucketPolicyStatus", onBucket(get, s3proto.ParamPolicyStatus), may("s3:GetBucketPolicyStatus"), (*call).getPolicyStatus},
		{"GetPublicAccessBlock", onBucket(get, s3proto.ParamPublicAccessBlock), may("s3:GetBucketPublicAccessBlock"), (*call).getPublicAccessBlock},
		{"PutPublicAccessBlock", onBucket(put, s3proto.ParamPublicAccessBlock), may("s3:PutBucketPublicAccessBlock"), (*call).putPublicAccessBlock},
		{"DeletePublicAccessBlock", onBucket(del, s3proto.ParamPublicAccessBlock), may("s3:PutBucketPublicAccessBlock"), (*call).deletePublicAccessBlock},
		{"GetBucketOwnershipControls", onBucket(get, s3proto.ParamOwnershipControls), may("s3:GetBucketOwnershipControls"), (*call).getOwnershipControls},
		{"PutBucketOwnershipControls", onBucket(put, s3proto.ParamOwnershipControls), writeOwnership.needed(nil), (*call).putOwnershipControls},
		{"DeleteBucketOwnershipControls", onBucket(del, s3proto.ParamOwnershipControls), writeOwnership.needed(nil), (*call).deleteOwnershipControls},

		{"PutObject", onObject(put), creating, (*call).putObject},
		{"GetObject", onObject(get), reading, (*call).getObject},
		{"HeadObject", onObject(head), reading, (*call).headObject},
		{"DeleteObject", onObject(del), deleteData.needed(nil), (*call).deleteObject},
		{"CopyObject", copying(onObject(put)), writeData.needed((*call).intendCopy, stores, overwrites, hasEffects), (*call).copyObject},
		{"GetObjectAcl", onObject(get, s3proto.ParamACL), permission{"s3:GetObjectAcl", "s3:GetObjectVersionAcl"}.needed(nil), (*call).getObjectACL},
		{"PutObjectAcl", onObject(put, s3proto.ParamACL), permission{"s3:PutObjectAcl", "s3:PutObjectVersionAcl"}.needed(nil), (*call).putObjectACL},

		{"CreateMultipartUpload", onObject(post, s3proto.ParamUploads), creating, (*call).createUpload},
		{"UploadPart", onObject(put, s3proto.ParamUploadID), addingPart, (*call).uploadPart},
		{"UploadPartCopy", copying(onObject(put, s3proto.ParamUploadID)), addingPart, (*call).copyPart},
		{"CompleteMultipartUpload", onObject(post, s3proto.ParamUploadID), writeData.needed((*call).intendUpload, stores, overwrites, hasEffects), (*call).completeUpload},
		{"AbortMultipartUpload", onObject(del, s3proto.ParamUploadID), may("s3:AbortMultipartUpload"), (*call).abortUpload},
		{"ListParts", onObject(get, s3proto.ParamUploadID), may("s3:ListMultipartUploadParts"), (*call).listParts},
		{"ListMultipartUploads", onBucket(get, s3proto.ParamUploads), may("s3:ListBucketMultipartUploads"), (*call).listUploads},

		{"GetBucketVersioning", onBucket(get, s3proto.ParamVersioning), may("s3:GetBucketVersioning"), (*call).getBucketVersioning},
		{"PutBucketVersioning", onBucket(put, s3proto.ParamVersioning), may("s3:PutBucketVersioning"), (*call).putBucketVersioning},
		{"ListObjectVersions", onBucket(get, s3proto.ParamVersions), may("s3:ListBucketVersions", lists), (*call).listVersions},
		{"GetObjectLockConfiguration", onBucket(get, s3proto.ParamObjectLock), may("s3:GetBucketObjectLockConfiguration"), (*call).getLockConfiguration},
		{"PutObjectLockConfiguration", onBucket(put, s3proto.ParamObjectLock), writeBucketLock.needed(nil), (*call).putLockConfiguration},
		{"GetBucketCompliance", onBucket(get, s3proto.ParamSGCompliance), may("s3:GetBucketCompliance"), (*call).getBucketCompliance},
		{"PutBucketCompliance", onBucket(put, s3proto.ParamSGCompliance), may("s3:PutBucketCompliance"), (*call).putBucketCompliance},

		{"GetObjectAttributes", onObject(get, s3proto.ParamAttributes), readingAttributes, (*call).getObjectAttributes},
		{"GetObjectTagging", onObject(get, s3proto.ParamTagging), readTags.needed(nil), (*call).getObjectTagging},
		{"PutObjectTagging", onObject(put, s3proto.ParamTagging), writeTags.needed((*call).intendTagging, overwrites, hasEffects), (*call).putObjectTagging},
		{"DeleteObjectTagging", onObject(del, s3proto.ParamTagging), deleteTags.needed(nil, overwrites), (*call).deleteObjectTagging},
		{"GetObjectRetention", onObject(get, s3proto.ParamRetention), readRetention.needed(nil), (*call).getRetention},
		{"PutObjectRetention", onObject(put, s3proto.ParamRetention), writeRetention.needed((*call).intendRetention), (*call).putRetention},
		{"GetObjectLegalHold", onObject(get, s3proto.ParamLegalHold), readHold.needed(nil), (*call).getLegalHold},
		{"PutObjectLegalHold", onObject(put, s3proto.ParamLegalHold), writeHold.needed(nil), (*call).putLegalHold},

		{"GetStorageUsage", onService(get, s3proto.ParamSGUsage), tenantMay("s3:ListAllMyBuckets"), (*call).getStorageUsage},
		{"GetBucketConsistency", onBucket(get, s3proto.ParamSGConsistency), may("s3:GetBucketConsistency"), (*call).getBucketConsistency},
		{"PutBucketConsistency", onBucket(put, s3proto.ParamSGConsistency), may("s3:PutBucketConsistency"), (*call).putBucketConsistency},
		{"GetBucketLastAccessTime", onBucket(get, s3proto.ParamSGLastAccessTime), may("s3:GetBucketLastAccessTime"), (*call).getBucketLastAccessTime},
		{"PutBucketLastAccessTime", onBucket(put, s3proto.ParamSGLastAccessTime), may("s3:PutBucketLastAccessTime"), (*call).putBucketLastAccessTime},

		{"GetBucketTagging", onBucket(get, s3proto.ParamTagging), may("s3:GetBucketTagging"), (*call).getBucketTagging},
		{"PutBucketTagging", onBucket(put, s3proto.ParamTagging), writeBucketTags.needed(nil), (*call).putBucketTagging},
		{"DeleteBucketTagging", onBucket(del, s3proto.ParamTagging), writeBucketTags.needed(nil), (*call).deleteBucketTagging},

		{"GetBucketCors", onBucket(get, s3proto.ParamCORS), may("s3:GetBucketCORS"), (*call).getBucketCORS},
		{"PutBucketCors", onBucket(put, s3proto.ParamCORS), may("s3:PutBucketCORS"), (*call).putBucketCORS},
		{"DeleteBucketCors", onBucket(del, s3proto.ParamCORS), may("s3:PutBucketCORS"), (*call).deleteBucketCORS},
		{"PreflightBucket", onBucket(s3proto.MethodOptions), open, (*call).preflight},
		{"PreflightObject", onObject(s3proto.MethodOptions), open, (*call).preflight},

		// The credentials are in the body, so the handler authenticates, and authorizes as PutObject.
		{"PostObject", onBucket(post), open, (*call).postObject},
		{"SelectObjectContent", onObject(post, s3proto.ParamSelect), reading, (*call).selectObjectContent},
		{"RestoreObject", onObject(post, s3proto.ParamRestore), anyVersion("s3:RestoreObject").needed(nil), (*call).restoreObject},

		{"GetBucketLifecycleConfiguration", onBucket(get, s3proto.ParamLifecycle), may("s3:GetLifecycleConfiguration"), (*call).getBucketLifecycle},
		{"PutBucketLifecycleConfiguration", onBucket(put, s3proto.ParamLifecycle), may("s3:PutLifecycleConfiguration"), (*call).putBucketLifecycle},
		{"DeleteBucketLifecycle", onBucket(del, s3proto.ParamLifecycle), may("s3:PutLifecycleConfiguration"), (*call).deleteBucketLifecycle},

		{"GetBucketNotificationConfiguration", onBucket(get, s3proto.ParamNotification), may("s3:GetBucketNotification"), getRouting(meta.NotificationDocument, "NotificationConfiguration", nil)},
		{"PutBucketNotificationConfiguration", onBucket(put, s3proto.ParamNotification), may("s3:PutBucketNotification"), putRouting(meta.NotificationDocument)},
		{"GetBucketReplication", onBucket(get, s3proto.ParamReplication), may("s3:GetReplicationConfiguration"), getRouting(meta.ReplicationDocument, "ReplicationConfiguration", s3proto.ErrReplicationConfigurationNotFound)},
		{"PutBucketReplication", onBucket(put, s3proto.ParamReplication), may("s3:PutReplicationConfiguration"), putRouting(meta.ReplicationDocument)},
		{"DeleteBucketReplication", onBucket(del, s3proto.ParamReplication), may("s3:DeleteReplicationConfiguration"), deleteRouting(meta.ReplicationDocument)},
		{"GetBucketMetadataNotification", onBucket(get, s3proto.ParamSGMetadataNotification), may("s3:GetBucketMetadataNotification"), getRouting(meta.SearchDocument, "MetadataNotificationConfiguration", nil)},
		{"PutBucketMetadataNotification", onBucket(put, s3proto.ParamSGMetadataNotification), may("s3:PutBucketMetadataNotification"), putRouting(meta.SearchDocument)},
		{"DeleteBucketMetadataNotification", onBucket(del, s3proto.ParamSGMetadataNotification), may("s3:DeleteBucketMetadataNotification"), deleteRouting(meta.SearchDocument)},
		{"PutReplica", onObject(post, s3proto.ParamGridReplica), writeReplica.needed((*call).intendReplica, overwrites, hasEffects), (*call).putReplica},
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
