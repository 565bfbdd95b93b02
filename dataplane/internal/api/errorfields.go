package api

import (
	"errors"
	"strconv"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// describeError gives an answer the elements that Amazon S3 has for its code:
// those that err carries, and those that the request tells.
func (c *call) describeError(answer *s3proto.Error, err error) {
	if c.req.Method == head {
		return // The answer has no body.
	}
	if e, ok := errors.AsType[*object.Error](err); ok {
		c.resp.AddErrorFields(answer, e.Fields...)
	}
	c.resp.AddErrorFields(answer, c.requestFields(answer.Code)...)
}

func (c *call) requestFields(code string) []string {
	bucket, key, versionID := string(c.req.Bucket), string(c.req.Key), string(c.versionID())
	if c.req.CopySource && c.bucket != nil {
		// The destination's bucket was found, so what is missing is the source.
		if source, err := s3proto.ParseCopySource(c.req.Header(s3proto.HeaderCopySource)); err == nil {
			bucket, key, versionID = source.Bucket, source.Key, source.VersionID
		}
	}
	switch code {
	case "NoSuchBucket", "InvalidBucketName", "BucketAlreadyExists", "BucketAlreadyOwnedByYou", "BucketNotEmpty",
		"NoSuchBucketPolicy", "NoSuchCORSConfiguration", "NoSuchLifecycleConfiguration", "NoSuchTagSet",
		"NoSuchPublicAccessBlockConfiguration", "OwnershipControlsNotFoundError", "ObjectLockConfigurationNotFoundError",
		"ReplicationConfigurationNotFoundError", "ServerSideEncryptionConfigurationNotFoundError":
		return []string{"BucketName", bucket}
	case "NoSuchKey":
		return []string{"Key", key}
	case "NoSuchVersion":
		return []string{"Key", key, "VersionId", versionID}
	case "NoSuchUpload", "InvalidPartOrder":
		return []string{"UploadId", string(c.uploadID())}
	case "MethodNotAllowed", "AccessForbidden":
		return []string{"Method", c.req.Method.String(), "ResourceType", c.resourceType()}
	case "InvalidAccessKeyId":
		if credential, err := c.req.Credential(); err == nil && credential.AccessKey != nil {
			return []string{"AWSAccessKeyId", string(credential.AccessKey)}
		}
	case "InvalidDigest":
		return []string{"Content-MD5", string(c.req.Header(s3proto.HeaderContentMD5))}
	case "InvalidStorageClass":
		if class := c.req.Header(s3proto.HeaderStorageClass); class != nil {
			return []string{"StorageClassRequested", string(class)}
		}
	}
	return nil
}

func (c *call) resourceType() string {
	return [...]string{s3proto.LevelService: "SERVICE", s3proto.LevelBucket: "BUCKET", s3proto.LevelObject: "OBJECT"}[c.req.Level]
}

// refuseArgument refuses the value of a header or a parameter, and says what it must be.
func (c *call) refuseArgument(name string, value []byte, wanted string) error {
	e := s3proto.ErrInvalidArgument.WithMessagef("%s must be %s.", name, wanted)
	return c.resp.Describe(e, "ArgumentName", name, "ArgumentValue", string(value))
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }
