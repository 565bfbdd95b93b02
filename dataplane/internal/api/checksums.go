package api

import (
	"strconv"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// checksumHeaders is the header of each algorithm.
var checksumHeaders = [...]s3proto.Header{
	checksum.CRC32: s3proto.HeaderChecksumCRC32, checksum.CRC32C: s3proto.HeaderChecksumCRC32C,
	checksum.CRC64NVME: s3proto.HeaderChecksumCRC64NVME, checksum.SHA1: s3proto.HeaderChecksumSHA1,
	checksum.SHA256: s3proto.HeaderChecksumSHA256, checksum.SHA512: s3proto.HeaderChecksumSHA512,
	checksum.MD5: s3proto.HeaderChecksumMD5, checksum.XXHASH64: s3proto.HeaderChecksumXXHash64,
	checksum.XXHASH3: s3proto.HeaderChecksumXXHash3, checksum.XXHASH128: s3proto.HeaderChecksumXXHash128,
}

var errTwoChecksums = s3proto.ErrInvalidRequest.WithMessage("A request may carry only one x-amz-checksum value.")

// checksumHeader returns the request's x-amz-checksum-* header, if it has one.
func (c *call) checksumHeader() (algorithm checksum.Algorithm, value []byte, err error) {
	for a := range checksum.Algorithms {
		if text := c.req.Header(checksumHeaders[a]); text != nil {
			if algorithm != checksum.None {
				return 0, nil, errTwoChecksums
			}
			algorithm, value = a, text
		}
	}
	return algorithm, value, nil
}

func parseSum(a checksum.Algorithm, text []byte) (checksum.Sum, error) {
	sum, err := checksum.ParseSum(a, text)
	if err != nil {
		return sum, s3proto.ErrBadDigest.WithMessagef("The value of %s is not valid.", a.Header())
	}
	return sum, nil
}

// algorithmHeader returns the algorithm that a header names, or None.
func (c *call) algorithmHeader(h s3proto.Header) (checksum.Algorithm, error) {
	name := c.req.Header(h)
	if len(name) == 0 {
		return checksum.None, nil
	}
	a, ok := checksum.ParseAlgorithm(name)
	if !ok {
		return a, s3proto.ErrInvalidRequest.WithMessagef("The value of %s is not a known checksum algorithm.", h)
	}
	return a, nil
}

const (
	typeComposite  = "COMPOSITE"
	typeFullObject = "FULL_OBJECT"
)

func (c *call) checksumType() (object.ChecksumType, error) {
	switch string(c.req.Header(s3proto.HeaderChecksumType)) {
	case "":
		return object.DefaultType, nil
	case typeComposite:
		return object.Composite, nil
	case typeFullObject:
		return object.FullObject, nil
	}
	return 0, s3proto.ErrInvalidRequest.WithMessage("x-amz-checksum-type must be COMPOSITE or FULL_OBJECT.")
}

func typeName(composite bool) string {
	if composite {
		return typeComposite
	}
	return typeFullObject
}

// sumText returns a checksum as S3 shows it, valid until scratch is next used.
func (c *call) sumText(sum checksum.Sum, parts int) []byte {
	c.scratch = sum.AppendBase64(c.scratch[:0])
	if parts > 0 {
		c.scratch = strconv.AppendInt(append(c.scratch, '-'), int64(parts), 10)
	}
	return c.scratch
}

// writeSumHeader reports whether there was a checksum to write.
func (c *call) writeSumHeader(sum checksum.Sum, parts int) bool {
	if sum.Algorithm() == checksum.None {
		return false
	}
	c.resp.HeaderBytes(sum.Algorithm().Header(), c.sumText(sum, parts))
	return true
}

func (c *call) writeSum(x *s3proto.XML, sum checksum.Sum, parts int) {
	if a := sum.Algorithm(); a != checksum.None {
		x.Text(a.XMLElement(), c.sumText(sum, parts))
	}
}

// writeObjectSum writes the checksum of a new object, and its type.
func (c *call) writeObjectSum(x *s3proto.XML, r *object.Result) {
	if r.Checksum.Algorithm() == checksum.None {
		return
	}
	parts := 0
	if r.Composite {
		parts = r.ETag.Parts
	}
	c.writeSum(x, r.Checksum, parts)
	x.String("ChecksumType", typeName(r.Composite))
}

func writeAlgorithm(x *s3proto.XML, a checksum.Algorithm, composite bool) {
	if a != checksum.None {
		x.String("ChecksumAlgorithm", a.String())
		x.String("ChecksumType", typeName(composite))
	}
}
