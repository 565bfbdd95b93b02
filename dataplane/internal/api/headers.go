package api

import (
	"math"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// unsupportedHeaders ask for something that the server would otherwise
// silently fail to do.
var unsupportedHeaders = [...]s3proto.Header{
	s3proto.HeaderGrantFullControl, s3proto.HeaderGrantRead, s3proto.HeaderGrantReadACP,
	s3proto.HeaderGrantWrite, s3proto.HeaderGrantWriteACP, s3proto.HeaderMFA, s3proto.HeaderWriteOffsetBytes,
	s3proto.HeaderIfMatchSize, s3proto.HeaderIfMatchLastModifiedTime, s3proto.HeaderIfMatchInitiatedTime,
}

// checkCommonHeaders judges the headers that mean the same on every operation.
func (c *call) checkCommonHeaders() error {
	for _, h := range unsupportedHeaders {
		if c.req.HasHeader(h) {
			return s3proto.ErrNotImplemented.WithMessagef("The header %s is not supported.", h)
		}
	}
	if c.req.HasHeader(s3proto.HeaderWebsiteRedirectLocation) {
		return s3proto.ErrXNotImplemented.WithMessagef("The header %s is not supported.", s3proto.HeaderWebsiteRedirectLocation)
	}
	switch string(c.req.Header(s3proto.HeaderACL)) {
	case "", "private", "bucket-owner-full-control":
	default:
		return s3proto.ErrNotImplemented.WithMessage("The only canned ACLs are private and bucket-owner-full-control.")
	}
	switch string(c.req.Header(s3proto.HeaderStorageClass)) {
	case "", "STANDARD":
	case "REDUCED_REDUNDANCY":
		if c.bucket != nil && c.bucket.Compliant {
			return s3proto.ErrXComplianceReducedRedundancyForbidden
		}
	default:
		return s3proto.ErrInvalidStorageClass
	}
	switch level := c.req.Header(s3proto.HeaderConsistencyControl); string(level) {
	case "", "all", "strong-global", "strong-site", "read-after-new-write", "available":
		c.requireAll = string(level) == "all" || len(level) == 0 && c.bucket != nil && c.bucket.Consistency == meta.ConsistencyAll
	default:
		return s3proto.ErrInvalidArgument.WithMessage("Consistency-Control must be all, strong-global, strong-site, read-after-new-write or available.")
	}
	if err := c.checkReplicaMark(); err != nil {
		return err
	}
	return c.checkVersionID()
}

func (c *call) match() object.Match {
	return object.Match{IfMatch: c.req.Header(s3proto.HeaderIfMatch), IfNoneMatch: c.req.Header(s3proto.HeaderIfNoneMatch), NoOverwrite: c.noOverwrite, Judged: &c.judged}
}

// timeHeader returns the zero time for a header that is absent or is no date,
// which HTTP says to ignore.
func (c *call) timeHeader(h s3proto.Header) time.Time {
	if value := c.req.Header(h); len(value) > 0 {
		if t, ok := s3proto.ParseHTTPTime(value); ok {
			return t
		}
	}
	return time.Time{}
}

// count parses a parameter that is a number, and cuts it to limit. It returns
// fallback if the parameter is absent or empty.
func (c *call) count(p s3proto.Param, fallback, limit int) (int, error) {
	value := c.req.Query(p)
	if len(value) == 0 {
		return fallback, nil
	}
	n, ok := s3proto.ParseUint(value)
	if !ok || n > math.MaxInt32 {
		return 0, s3proto.ErrInvalidArgument.WithMessagef("%s must be a whole number from 0 to %d.", p, math.MaxInt32)
	}
	return min(int(n), limit), nil
}

// partNumber returns the parameter of that name, or 0 if it is absent.
func (c *call) partNumber() (int, error) {
	if !c.req.HasQuery(s3proto.ParamPartNumber) {
		return 0, nil
	}
	n, ok := s3proto.ParseUint(c.req.Query(s3proto.ParamPartNumber))
	if !ok || n < 1 || n > object.MaxParts {
		return 0, errPartNumber
	}
	return int(n), nil
}

var errPartNumber = s3proto.ErrInvalidArgument.WithMessagef("partNumber must be a whole number from 1 to %d.", object.MaxParts)

func (c *call) reduced() bool {
	return string(c.req.Header(s3proto.HeaderStorageClass)) == "REDUCED_REDUNDANCY"
}
