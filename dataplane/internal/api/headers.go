package api

import (
	"math"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// unsupportedHeaders ask a write for something that the server would otherwise
// silently fail to do.
var unsupportedHeaders = [...]s3proto.Header{
	s3proto.HeaderGrantFullControl, s3proto.HeaderGrantRead, s3proto.HeaderGrantReadACP,
	s3proto.HeaderGrantWrite, s3proto.HeaderGrantWriteACP,
}

// checkCommonHeaders judges the headers that mean the same on every operation.
func (c *call) checkCommonHeaders() error {
	if err := c.checkConditions(); err != nil {
		return err
	}
	if len(c.req.Header(s3proto.HeaderMFA)) > 0 {
		return c.refuseHeader(s3proto.HeaderMFA.String())
	}
	// Some clients send their settings for new objects with every request.
	if c.req.Method == put || c.req.Method == post {
		if err := c.checkSettingHeaders(); err != nil {
			return err
		}
	}
	switch level := c.req.Header(s3proto.HeaderConsistencyControl); string(level) {
	case "", "all", "strong-global", "strong-site", "read-after-new-write", "available":
		c.requireAll = string(level) == "all" || len(level) == 0 && c.bucket != nil && c.bucket.Consistency == meta.ConsistencyAll
	default:
		return s3proto.ErrInvalidArgument.WithMessage("Consistency-Control must be all, strong-global, strong-site, read-after-new-write or available.")
	}
	return c.checkVersionID()
}

func (c *call) checkSettingHeaders() error {
	for _, h := range unsupportedHeaders {
		if len(c.req.Header(h)) > 0 {
			return c.refuseHeader(h.String())
		}
	}
	if h := s3proto.HeaderWebsiteRedirectLocation; len(c.req.Header(h)) > 0 {
		return c.resp.Describe(s3proto.ErrXNotImplemented.WithMessagef("The header %s is not supported.", h), "Header", h.String())
	}
	if err := c.checkCannedACL(); err != nil {
		return err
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
	return nil
}

func (c *call) match() object.Match {
	return object.Match{IfMatch: c.req.Header(s3proto.HeaderIfMatch), IfNoneMatch: c.req.Header(s3proto.HeaderIfNoneMatch), NoOverwrite: c.noOverwrite, Judged: &c.judged}
}

// timeHeader returns the zero time for a header that is absent or is no date.
// checkDates has refused those that must be one.
func (c *call) timeHeader(h s3proto.Header) time.Time {
	if value := c.req.Header(h); len(value) > 0 {
		if t, ok := parseDate(value); ok {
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
		return 0, c.refuseArgument(p.String(), value, "a whole number from 0 to "+decimal(math.MaxInt32))
	}
	return min(int(n), limit), nil
}

// partNumber returns the parameter of that name, or 0 if it is absent.
func (c *call) partNumber() (int, error) {
	if !c.req.HasQuery(s3proto.ParamPartNumber) {
		return 0, nil
	}
	value := c.req.Query(s3proto.ParamPartNumber)
	n, ok := s3proto.ParseUint(value)
	if !ok || n < 1 || n > object.MaxParts {
		return 0, c.resp.Describe(errPartNumber, "ArgumentName", "partNumber", "ArgumentValue", string(value))
	}
	return int(n), nil
}

var errPartNumber = s3proto.ErrInvalidArgument.WithMessagef("partNumber must be a whole number from 1 to %d.", object.MaxParts)

func (c *call) reduced() bool {
	return string(c.req.Header(s3proto.HeaderStorageClass)) == "REDUCED_REDUNDANCY"
}
