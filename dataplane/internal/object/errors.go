package object

import (
	"errors"
	"fmt"
)

// The ways in which a request can be at fault. Each is named after its S3
// error, and may come wrapped in an Error. Errors of meta, of stripe and of a
// request's body pass through as they are.
var (
	ErrInvalidBucketName       = errors.New("the bucket name is not valid")
	ErrNoSuchBucket            = errors.New("the bucket does not exist")
	ErrBucketAlreadyExists     = errors.New("the bucket name is taken")
	ErrBucketAlreadyOwnedByYou = errors.New("you already own this bucket")
	ErrBucketNotEmpty          = errors.New("the bucket is not empty")
	ErrTooManyBuckets          = errors.New("the limit of buckets is reached")
	// ErrBucketReplaced means that the name now belongs to another bucket than
	// the one passed in. The request must be authorized afresh, or sent again.
	ErrBucketReplaced = errors.New("the bucket was deleted and created again during the request")
	// ErrTagsChanged means that a version lacks the tags that its request was authorized by.
	ErrTagsChanged = errors.New("the tags changed during the request")

	ErrNoSuchKey          = errors.New("the key does not exist")
	ErrKeyTooLong         = errors.New("the key is longer than 1,024 bytes")
	ErrMetadataTooLarge   = errors.New("the user metadata is larger than 24 KiB")
	ErrInvalidTag         = errors.New("a tag is not valid")
	ErrEntityTooLarge     = errors.New("the upload is larger than allowed")
	ErrInvalidArgument    = errors.New("an argument is not valid")
	ErrInvalidRequest     = errors.New("the request is not valid")
	ErrPreconditionFailed = errors.New("a precondition does not hold")
	ErrNotModified        = errors.New("the object was not modified")
	ErrInvalidRange       = errors.New("the range is outside the object")
	// ErrInvalidPartNumber means that a read asked for a part past the last.
	ErrInvalidPartNumber = errors.New("the object has no such part")

	ErrIncompleteBody = errors.New("the body does not have the declared length")
	ErrBadMD5         = errors.New("the body does not match Content-MD5")
	ErrBadSHA256      = errors.New("the body does not match x-amz-content-sha256")
	ErrBadChecksum    = errors.New("the data does not match its x-amz-checksum value")

	ErrOverwriteDenied = errors.New("the object exists, and may not be overwritten")

	ErrNotInCloud = errors.New("the object is not in a cloud storage pool")

	ErrNoSuchVersion          = errors.New("the version does not exist")
	ErrDeleteMarker           = errors.New("the version is a delete marker")
	ErrInvalidBucketState     = errors.New("the bucket's state does not allow the request")
	ErrInvalidRetentionPeriod = errors.New("the retention period is not valid")
	ErrNotCompliant           = errors.New("the bucket is not a legacy compliant bucket")
	ErrLocked                 = errors.New("the version is protected")
	// ErrComplianceConflict is the kind of ErrLocked that a legacy compliant bucket gives.
	ErrComplianceConflict = fmt.Errorf("%w by its bucket's compliance settings", ErrLocked)

	ErrNoSuchUpload     = errors.New("the upload does not exist; it may have been completed or aborted")
	ErrInvalidPart      = errors.New("a listed part was not uploaded, or differs from the one that was")
	ErrInvalidPartOrder = errors.New("the parts are not listed in ascending order")
	ErrEntityTooSmall   = errors.New("a part other than the last is smaller than 5 MiB")
)

// Error is one of this package's errors with a more exact message, which is
// meant for the client.
type Error struct {
	Kind    error
	Message string
	// Fields are pairs of a name and a value, as Amazon S3 gives them with this error.
	Fields []string
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the kind, for errors.Is.
func (e *Error) Unwrap() error { return e.Kind }

func refuse(kind error, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// withFields adds pairs of a name and a value to a result of refuse, or to one of the kinds.
func withFields(err error, pairs ...any) error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Kind: err, Message: err.Error()}
	}
	for _, item := range pairs {
		e.Fields = append(e.Fields, fmt.Sprint(item))
	}
	return e
}
