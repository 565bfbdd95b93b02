package api

import (
	"github.com/penstock/penstock/s3proto"
)

// operation is one row of the table of everything that the server does.
type operation struct {
	name   string
	route  s3proto.Route
	access access
	handle func(*call) error
}

// access is who may call an operation.
type access uint8

const (
	// bucketOwner admits the tenant that owns the addressed bucket.
	bucketOwner access = iota
	// anyTenant admits every signed request.
	anyTenant
	// public admits everyone, and does not look at signatures.
	public
)

func operations() []operation {
	const (
		get, head, put = s3proto.MethodGet, s3proto.MethodHead, s3proto.MethodPut
		post, del      = s3proto.MethodPost, s3proto.MethodDelete
	)
	onService, onBucket, onObject := on(s3proto.LevelService), on(s3proto.LevelBucket), on(s3proto.LevelObject)
	return []operation{
		{"Options", onService(s3proto.MethodOptions), public, (*call).options},
		{"ListBuckets", onService(get), anyTenant, (*call).listBuckets},

		{"CreateBucket", onBucket(put), anyTenant, (*call).createBucket},
		{"HeadBucket", onBucket(head), bucketOwner, (*call).headBucket},
		{"DeleteBucket", onBucket(del), bucketOwner, (*call).deleteBucket},
		{"GetBucketLocation", onBucket(get, s3proto.ParamLocation), bucketOwner, (*call).getBucketLocation},
		{"ListObjects", onBucket(get), bucketOwner, (*call).listObjects},
		{"DeleteObjects", onBucket(post, s3proto.ParamDelete), bucketOwner, (*call).deleteObjects},

		{"PutObject", onObject(put), bucketOwner, (*call).putObject},
		{"GetObject", onObject(get), bucketOwner, (*call).getObject},
		{"HeadObject", onObject(head), bucketOwner, (*call).headObject},
		{"DeleteObject", onObject(del), bucketOwner, (*call).deleteObject},
		{"CopyObject", copying(onObject(put)), bucketOwner, (*call).copyObject},

		{"CreateMultipartUpload", onObject(post, s3proto.ParamUploads), bucketOwner, (*call).createUpload},
		{"UploadPart", onObject(put, s3proto.ParamUploadID), bucketOwner, (*call).uploadPart},
		{"UploadPartCopy", copying(onObject(put, s3proto.ParamUploadID)), bucketOwner, (*call).copyPart},
		{"CompleteMultipartUpload", onObject(post, s3proto.ParamUploadID), bucketOwner, (*call).completeUpload},
		{"AbortMultipartUpload", onObject(del, s3proto.ParamUploadID), bucketOwner, (*call).abortUpload},
		{"ListParts", onObject(get, s3proto.ParamUploadID), bucketOwner, (*call).listParts},
		{"ListMultipartUploads", onBucket(get, s3proto.ParamUploads), bucketOwner, (*call).listUploads},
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
