package api

import (
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// answers maps the errors of the layers below to those of S3.
var answers = [...]struct {
	cause  error
	answer *s3proto.Error
}{
	{object.ErrNoSuchKey, s3proto.ErrNoSuchKey},
	{object.ErrNoSuchBucket, s3proto.ErrNoSuchBucket},
	{object.ErrInvalidBucketName, s3proto.ErrInvalidBucketName},
	{object.ErrBucketAlreadyExists, s3proto.ErrBucketAlreadyExists},
	{object.ErrBucketAlreadyOwnedByYou, s3proto.ErrBucketAlreadyOwnedByYou},
	{object.ErrBucketNotEmpty, s3proto.ErrBucketNotEmpty},
	{object.ErrTooManyBuckets, s3proto.ErrTooManyBuckets},
	{object.ErrBucketReplaced, s3proto.ErrOperationAborted},
	{object.ErrTagsChanged, s3proto.ErrOperationAborted.WithMessage("The object's tags changed after the request was authorized by them. Try again.")},
	{object.ErrKeyTooLong, s3proto.ErrKeyTooLong},
	{object.ErrMetadataTooLarge, s3proto.ErrMetadataTooLarge},
	{object.ErrInvalidTag, s3proto.ErrInvalidTag},
	{object.ErrEntityTooLarge, s3proto.ErrEntityTooLarge},
	{object.ErrEntityTooSmall, s3proto.ErrEntityTooSmall},
	{object.ErrInvalidArgument, s3proto.ErrInvalidArgument},
	{object.ErrInvalidRequest, s3proto.ErrInvalidRequest},
	{object.ErrPreconditionFailed, s3proto.ErrPreconditionFailed},
	{object.ErrInvalidRange, s3proto.ErrInvalidRange},
	{object.ErrInvalidPartNumber, s3proto.ErrInvalidPart},
	{object.ErrIncompleteBody, s3proto.ErrIncompleteBody},
	{object.ErrBadMD5, s3proto.ErrBadDigest},
	{object.ErrBadChecksum, s3proto.ErrBadDigest},
	{object.ErrBadSHA256, s3proto.ErrXAmzContentSHA256Mismatch},
	{object.ErrNoSuchUpload, s3proto.ErrNoSuchUpload},
	{object.ErrInvalidPart, s3proto.ErrInvalidPart},
	{object.ErrInvalidPartOrder, s3proto.ErrInvalidPartOrder},
	{object.ErrNoSuchVersion, s3proto.ErrNoSuchVersion},
	{object.ErrDeleteMarker, s3proto.ErrMethodNotAllowed.WithMessage("The version is a delete marker.")},
	{object.ErrInvalidBucketState, s3proto.ErrInvalidBucketState},
	{object.ErrInvalidRetentionPeriod, s3proto.ErrInvalidRetentionPeriod},
	{object.ErrNotCompliant, s3proto.ErrXNoSuchBucketCompliance},
	{object.ErrComplianceConflict, s3proto.ErrXComplianceConflict}, // before ErrLocked, of which it is a kind
	{object.ErrLocked, s3proto.ErrAccessDenied},
	{object.ErrOverwriteDenied, s3proto.ErrAccessDenied},
	{sse.ErrKeyNeeded, s3proto.ErrInvalidRequest.WithMessage("The data is encrypted with a customer-provided key, which the request must give.")},
	{sse.ErrKeyUnwanted, s3proto.ErrInvalidRequest.WithMessage("The data is not encrypted with a customer-provided key.")},
	{sse.ErrKeyGivenUp, s3proto.ErrInvalidObjectState.WithMessage("The object is encrypted under a master key that the server has lost.")},
	{sse.ErrWrongKey, s3proto.ErrInvalidArgument.WithMessage("The key is not the one that the data is encrypted with.")},
	{object.ErrNotInCloud, s3proto.ErrInvalidObjectState.WithMessage("The object is not in a cloud storage pool, and can be read without a restore.")},
	{cloud.ErrArchived, s3proto.ErrInvalidObjectState.WithMessage("The object is archived in a cloud storage pool, and can be read once a restore has finished.")},
	{cloud.ErrRestoring, s3proto.ErrRestoreAlreadyInProgress},
	{cloud.ErrTier, s3proto.ErrInvalidTier},
	{cloud.ErrUnavailable, s3proto.ErrServiceUnavailable.WithMessage("The object's cloud storage pool is unavailable.")},
	{cloud.ErrNotFound, s3proto.ErrServiceUnavailable.WithMessage("The object's data is missing from its cloud storage pool.")},
	{stripe.ErrLength, s3proto.ErrIncompleteBody},
	{stripe.ErrBusy, s3proto.ErrSlowDown},
	{stripe.ErrFull, s3proto.ErrInsufficientStorage},
	{meta.ErrFull, s3proto.ErrInsufficientStorage},
	{stripe.ErrUnavailable, s3proto.ErrServiceUnavailable.WithMessage("Too few drives or nodes are in service to store the data safely.")},
	{stripe.ErrUnreadable, s3proto.ErrServiceUnavailable.WithMessage("Too few of the object's shards can be read.")},
	{history.ErrHeld, s3proto.ErrServiceUnavailable.WithMessage("The store is held, and takes no writes until its operator acts.")},
	{meta.ErrUnavailable, s3proto.ErrServiceUnavailable},
}

// s3Error returns what the client is told about an error.
func s3Error(err error) *s3proto.Error {
	if e, ok := errors.AsType[*s3proto.Error](err); ok {
		return e
	}
	for _, row := range answers {
		if !errors.Is(err, row.cause) {
			continue
		}
		if e, ok := errors.AsType[*object.Error](err); ok {
			return row.answer.WithMessage(sentence(e.Message))
		}
		return row.answer
	}
	return s3proto.ErrInternal
}

// sentence dresses a Go error's text as the messages of S3 are.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:] + "."
}

// Refusal returns the whole response for a connection past the server's limit.
func Refusal() []byte {
	x := s3proto.NewXML()
	defer x.Release()
	x.Error(s3proto.ErrSlowDown.WithMessage("The server has too many connections."), nil, nil)
	const head = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Type: application/xml\r\nContent-Length: %d\r\n\r\n%s"
	return fmt.Appendf(nil, head, len(x.Bytes()), x.Bytes())
}
