package api

import (
	"bytes"
	"encoding/xml"
	"errors"
	"strconv"
	"strings"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

const (
	// maxCompleteBytes has room for 10,000 parts with the longest checksums.
	maxCompleteBytes = 4 << 20
	// maxCompleteElements allows for clients that send unused checksums empty.
	maxCompleteElements = 10 * object.MaxParts
)

type completeDocument struct {
	XMLName xml.Name `xml:"CompleteMultipartUpload"`
	Parts   []struct {
		PartNumber int
		ETag       string
		// Others holds the checksum, whose element is named for its algorithm.
		Others []namedValue `xml:",any"`
	} `xml:"Part"`
}

type namedValue struct {
	XMLName xml.Name
	Value   []byte `xml:",chardata"`
}

func (c *call) completeUpload() error {
	req, err := c.completeRequest()
	if err != nil {
		return err
	}
	if req.Parts, err = c.completedParts(); err != nil {
		return err
	}
	if err := c.statedSum(&req); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	result, err := c.Objects.CompleteUpload(c.bucket, c.req.Key, c.uploadID(), &req)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		c.resp.AddErrorFields(s3proto.ErrInvalidPart, "UploadId", string(c.uploadID()))
		return err
	}
	c.writeNewVersion(&result)
	c.writeEncryption(result.Encrypted)
	const root = "CompleteMultipartUploadResult"
	x := newDocument(root)
	x.String("Location", c.location())
	x.String("Bucket", c.bucket.Name)
	x.Text("Key", c.req.Key)
	c.writeETag(x, result.ETag)
	c.writeObjectSum(x, &result)
	return c.sendXML(x, root)
}

// location returns the URL of the addressed object.
func (c *call) location() string {
	path, _, _ := bytes.Cut(c.req.Target, []byte("?"))
	switch {
	case !bytes.HasPrefix(path, []byte("/")):
		return string(path)
	case c.conn.Secure():
		return "https://" + string(c.req.Host) + string(path)
	}
	return "http://" + string(c.req.Host) + string(path)
}

// completeRequest reads the headers. Clients repeat the upload's encryption in them.
func (c *call) completeRequest() (req object.CompleteRequest, err error) {
	req.Match, req.Origin = c.match(), c.origin()
	encrypt, err := c.encrypt()
	if err != nil {
		return req, err
	}
	req.CustomerKey, req.Managed = encrypt.CustomerKey, encrypt.Managed
	if req.ChecksumType, err = c.checksumType(); err != nil {
		return req, err
	}
	if text := c.req.Header(s3proto.HeaderMultipartObjectSize); text != nil {
		if req.SizeBytes, req.HasSize = s3proto.ParseUint(text); !req.HasSize {
			return req, s3proto.ErrInvalidRequest.WithMessage("x-amz-mp-object-size must be a whole number.")
		}
	}
	return req, nil
}

// statedSum reads an x-amz-checksum value, which here is that of the object, and
// not of the request's body. A composite one may end in "-N", the number of parts.
func (c *call) statedSum(req *object.CompleteRequest) error {
	algorithm, text, err := c.checksumHeader()
	if algorithm == checksum.None {
		return err
	}
	text, count, composite := bytes.Cut(text, []byte("-"))
	if composite && string(count) != strconv.Itoa(len(req.Parts)) {
		return s3proto.ErrBadDigest.WithMessagef("The value of %s is not that of %d parts.", algorithm.Header(), len(req.Parts))
	}
	if composite && req.ChecksumType == object.DefaultType {
		req.ChecksumType = object.Composite
	}
	req.Checksum, err = parseSum(algorithm, text)
	return err
}

func (c *call) completedParts() ([]object.CompletedPart, error) {
	body, payload, err := c.payload()
	if err != nil {
		return nil, err
	}
	if err := c.refuseTrailer(payload); err != nil {
		return nil, err
	}
	var doc completeDocument
	if err := c.decode(&body, maxCompleteBytes, maxCompleteElements, &doc); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return nil, err
	}
	if len(doc.Parts) == 0 {
		return nil, s3proto.ErrMalformedXML.WithMessage("The request must list at least one part.")
	}
	parts := make([]object.CompletedPart, len(doc.Parts))
	for i, p := range doc.Parts {
		parts[i] = object.CompletedPart{Number: p.PartNumber, ETag: []byte(strings.TrimSpace(p.ETag))}
		if parts[i].Checksum, err = partChecksum(p.Others); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

func partChecksum(elements []namedValue) (sum checksum.Sum, err error) {
	for _, e := range elements {
		name, isChecksum := strings.CutPrefix(e.XMLName.Local, "Checksum")
		algorithm, known := checksum.ParseAlgorithm([]byte(name))
		value := bytes.TrimSpace(e.Value)
		if !isChecksum || name == "Type" || name == "Algorithm" || len(value) == 0 {
			continue // Clients copy whole entries from ListParts.
		}
		if !known {
			return sum, s3proto.ErrInvalidPart.WithMessagef("A part's %.64s is not a known checksum.", e.XMLName.Local)
		}
		if sum != (checksum.Sum{}) {
			return sum, errTwoChecksums
		}
		if sum, err = checksum.ParseSum(algorithm, value); err != nil {
			return sum, s3proto.ErrInvalidPart.WithMessagef("A part's %s is not valid.", e.XMLName.Local)
		}
	}
	return sum, nil
}
