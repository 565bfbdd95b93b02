package platform

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// MaxPreambleBytes has room for the largest record and the sizes of 10,000 parts.
const MaxPreambleBytes = 256 << 10

// preamble describes a replica. It travels as
//
//	POST /bucket/key?x-penstock-replica=SHA-256 of the preamble, in hex
//	length of the preamble (4 bytes), the preamble as JSON, the data
//
// so the signature covers the preamble, and its ETag the data. No other server
// mistakes the request for a PutObject.
type preamble struct {
	// Record is a meta.Object without manifest or keys.
	Record    []byte  `json:"record"`
	PartBytes []int64 `json:"part_bytes,omitempty"`
	HasData   bool    `json:"has_data,omitempty"`
	Encrypt   bool    `json:"encrypt,omitempty"`
}

func (d *destination) sendMarker(ctx context.Context, it *item) error {
	s := &source{key: string(it.Key)}
	s.Sequence, s.ModifiedMillis = it.Sequence, time.Duration(it.Sequence).Milliseconds()
	s.DeleteMarker, s.Versioned = true, it.Versioned
	return d.sendReplica(ctx, s, false)
}

func (d *destination) sendReplica(ctx context.Context, s *source, withData bool) error {
	record := meta.Object{Summary: s.Summary, Sequence: s.Sequence, Attributes: s.Attributes, Checksum: s.Checksum, Lock: s.Lock, Replication: s.Replication}
	text, err := json.Marshal(preamble{record.Append(nil), s.partBytes, withData, s.Encryption.Mode == meta.EncryptedByStore})
	if err != nil {
		return err
	}
	head, dataBytes := append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...), int64(0)
	if withData {
		dataBytes = s.SizeBytes
	}
	sum := sha256.Sum256(text)
	_, err = d.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &d.bucket, Key: &s.key, ContentLength: aws.Int64(int64(len(head)) + dataBytes),
		Body: io.MultiReader(bytes.NewReader(head), s.next(dataBytes)),
	}, asPost(s3proto.ParamGridReplica.String()+"="+hex.EncodeToString(sum[:])))
	if errorCode(err) == s3proto.ErrInvalidRequest.Code { // The bucket lacks versioning or object lock.
		return finalError{err}
	}
	return err
}

func asPost(query string) func(*s3.Options) {
	rewrite := func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
		request := in.Request.(*smithyhttp.Request)
		request.Method, request.URL.RawQuery = http.MethodPost, query
		return next.HandleBuild(ctx, in)
	}
	return s3.WithAPIOptions(func(stack *middleware.Stack) error {
		return stack.Build.Add(middleware.BuildMiddlewareFunc("PenstockReplica", rewrite), middleware.After)
	})
}

// ReadReplica reads the preamble of a body whose query gave the digest. The request's Data is the rest.
func ReadReplica(body io.Reader, digest []byte) (*object.ReplicaRequest, error) {
	malformed := s3proto.ErrInvalidArgument.WithMessage("The body does not begin with the description of a replica.")
	var length [4]byte
	_, err := io.ReadFull(body, length[:])
	sizeBytes := binary.BigEndian.Uint32(length[:])
	var text []byte
	if err == nil && sizeBytes <= MaxPreambleBytes {
		text = make([]byte, sizeBytes)
		_, err = io.ReadFull(body, text)
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	var p preamble
	if sum := sha256.Sum256(text); err != nil || hex.EncodeToString(sum[:]) != string(digest) || json.Unmarshal(text, &p) != nil {
		return nil, malformed
	}
	req := &object.ReplicaRequest{PartBytes: p.PartBytes, Encrypt: p.Encrypt}
	if req.Version.Decode(p.Record) != nil || !fitsHeaders(&req.Version.Attributes) {
		return nil, malformed
	}
	if p.HasData {
		req.Data = body
	}
	return req, nil
}

// fitsHeaders reports whether the attributes could have come from a request's head.
func fitsHeaders(a *meta.Attributes) bool {
	const breaks = "\r\n\x00"
	for name, value := range a.Metadata.All() {
		if bytes.ContainsAny(name, breaks+": ") || bytes.ContainsAny(value, breaks) {
			return false
		}
	}
	content := [][]byte{a.ContentType, a.ContentEncoding, a.ContentDisposition, a.ContentLanguage, a.CacheControl, a.Expires}
	return !bytes.ContainsAny(bytes.Join(content, nil), breaks)
}
