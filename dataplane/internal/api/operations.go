package api

import (
	"slices"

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
	return slices.Concat(coreOperations(), versionOperations(), settingOperations(), lifecycleOperations())
}

func coreOperations() []operation {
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
