package api

import (
	"crypto/md5"
	"encoding/base64"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

// payload returns the request's body with the digests that cover it whatever
// the operation: Content-MD5 and the signed SHA-256.
func (c *call) payload() (object.Body, *s3proto.Payload, error) {
	p, err := c.req.Payload()
	if err != nil {
		return object.Body{}, nil, err
	}
	body := object.Body{Reader: p, SizeBytes: p.Size(), SHA256: p.SHA256(), RequireAll: c.requireAll, Watch: &c.watch}
	if text := c.req.Header(s3proto.HeaderContentMD5); text != nil {
		if body.MD5, err = base64.StdEncoding.AppendDecode(nil, text); err != nil || len(body.MD5) != md5.Size {
			return body, nil, s3proto.ErrInvalidDigest
		}
	}
	return body, p, nil
}

// body is payload with the x-amz-checksum value of a header or a trailer.
func (c *call) body() (object.Body, error) {
	body, p, err := c.payload()
	if err != nil {
		return body, err
	}
	algorithm, text, err := c.checksumHeader()
	if err != nil {
		return body, err
	}
	if name, _ := p.Trailer(); name != nil {
		if algorithm != checksum.None {
			return body, errTwoChecksums
		}
		return withTrailer(body, p, name)
	}
	if algorithm == checksum.None {
		body.Algorithm, err = c.algorithmHeader(s3proto.HeaderSDKChecksumAlgorithm)
		return body, err
	}
	body.Algorithm = algorithm
	body.Checksum, err = parseSum(algorithm, text)
	return body, err
}

func withTrailer(body object.Body, p *s3proto.Payload, name []byte) (object.Body, error) {
	algorithm, ok := checksum.AlgorithmForHeader(name)
	if !ok {
		return body, s3proto.ErrInvalidRequest.WithMessage("x-amz-trailer must name an x-amz-checksum header.")
	}
	body.Algorithm = algorithm
	body.Trailer = func() (checksum.Sum, error) {
		_, text := p.Trailer()
		return parseSum(algorithm, text)
	}
	return body, nil
}

// objectBody is body for the data of an object or a part.
func (c *call) objectBody() (object.Body, error) {
	if !c.req.HasLength() {
		return object.Body{}, s3proto.ErrMissingContentLength
	}
	body, err := c.body()
	body.Reader = c.metered(body.Reader)
	if c.room.Limited() {
		body.Reader = &quotaReader{src: body.Reader, check: c.reserve, sizeBytes: body.SizeBytes}
	}
	return body, err
}

// decode reads a verified XML document into v.
func (c *call) decode(body *object.Body, maxBytes int64, maxElements int, v any) error {
	document, err := c.readDocument(body, maxBytes)
	if err != nil {
		return err
	}
	if len(document) == 0 {
		return s3proto.ErrMissingRequestBody
	}
	return c.unmarshal(document, maxElements, v)
}

// unmarshal decodes a document into v, once the memory for that is claimed.
func (c *call) unmarshal(document []byte, maxElements int, v any) error {
	if err := c.claim.Raise(s3proto.DecodingBytes(document, maxElements)); err != nil {
		return err
	}
	return s3proto.DecodeStrictXML(document, s3proto.XMLLimits{Elements: maxElements}, v)
}

func (c *call) readDocument(body *object.Body, maxBytes int64) ([]byte, error) {
	defer c.watch.Enter(c.watch.Enter(telemetry.Network))
	document, err := body.Reader.(*s3proto.Payload).ReadAll(maxBytes, &c.claim)
	if err != nil {
		return nil, err
	}
	c.outcome.bytesIn += int64(len(document))
	c.watch.Enter(telemetry.Hash)
	return document, c.Objects.Verify(body, document)
}

// decodeConfiguration reads a small configuration document into v.
func (c *call) decodeConfiguration(v any) error {
	const maxElements = 4096
	body, err := c.body()
	if err != nil {
		return err
	}
	return c.decode(&body, maxConfigurationBytes, maxElements, v)
}
