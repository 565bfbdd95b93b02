package api

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

// Fact gives a policy the value of a condition key.
func (q *question) Fact(key policy.Key, tag string) (value string, present bool) {
	switch key {
	case policy.SourceIP:
		value = q.sourceIP()
	case policy.SecureTransport:
		value = strconv.FormatBool(q.conn.Secure())
	case policy.Prefix, policy.Delimiter, policy.MaxKeys:
		return q.listingFact(key)
	case policy.ExistingObjectTag:
		o, err := q.existing()
		if q.err = cmp.Or(q.err, err); o != nil {
			return tagValue(o.Tags, tag)
		}
	case policy.RequestObjectTag:
		return tagValue(q.statedFacts().tags, tag)
	case policy.LockMode:
		value = q.statedFacts().mode
	case policy.RemainingRetentionDays:
		if until := q.statedFacts().until; !until.IsZero() {
			value = strconv.Itoa(int(math.Ceil(until.Sub(q.now()).Hours() / 24)))
		}
	case policy.CustomerAlgorithm:
		value = cmp.Or(q.header(s3proto.HeaderSSECAlgorithm), q.header(s3proto.HeaderCopySourceSSECAlgorithm))
	case policy.ServerSideEncryption:
		value = q.header(s3proto.HeaderSSE)
	case policy.MetadataDirective:
		value = q.header(s3proto.HeaderMetadataDirective)
	case policy.CopySource:
		// One spelling, or escaping a letter would get around a Deny.
		if source, err := s3proto.ParseCopySource(q.req.Header(s3proto.HeaderCopySource)); err == nil && q.req.CopySource {
			value = source.Bucket + "/" + source.Key
		}
	case policy.Username: // Part of the identity.
	}
	return value, value != ""
}

func (q *question) header(h s3proto.Header) string { return string(q.req.Header(h)) }

func (c *call) sourceIP() string { return c.conn.RemoteAddr().Addr().Unmap().String() }

func (c *call) now() time.Time {
	if c.Wire.Now != nil {
		return c.Wire.Now()
	}
	return time.Now()
}

// listingFact is absent outside listings, where anyone could add the parameter to no effect.
func (q *question) listingFact(key policy.Key) (string, bool) {
	if q.absentKey != nil && key == policy.Prefix {
		return string(q.absentKey), true
	}
	if q.op.action != "s3:ListBucket" && q.op.action != "s3:ListBucketVersions" {
		return "", false
	}
	param := [...]s3proto.Param{
		policy.Prefix: s3proto.ParamPrefix, policy.Delimiter: s3proto.ParamDelimiter, policy.MaxKeys: s3proto.ParamMaxKeys,
	}[key]
	return string(q.req.Query(param)), q.req.HasQuery(param)
}

func tagValue(tags meta.Pairs, wanted string) (string, bool) {
	for name, value := range tags.All() {
		if string(name) == wanted {
			return string(value), true
		}
	}
	return "", false
}

// existing returns the object in question, or nil if there is none.
func (q *question) existing() (*object.Object, error) {
	if q.looked || q.key == nil {
		return q.found, nil
	}
	q.looked = true
	o := new(object.Object)
	err := q.Objects.Describe(q.in, q.key, []byte(q.versionID), o)
	if err == nil {
		q.found = o
	} else if s3Error(err).Status < 500 {
		err = nil
	}
	return q.found, err
}

// statedFacts are the tags and the retention that a request would give an object.
type statedFacts struct {
	tags  meta.Pairs
	mode  string
	until time.Time
}

func (q *question) statedFacts() *statedFacts {
	if q.stated == nil {
		q.stated = new(statedFacts)
		switch q.op.action {
		case "s3:PutObject":
			q.err = cmp.Or(q.err, q.factsFromHeaders(q.stated))
		case "s3:PutObjectTagging", "s3:PutObjectRetention":
			q.err = cmp.Or(q.err, q.factsFromDocument(q.stated))
		}
	}
	return q.stated
}

func (c *call) factsFromHeaders(f *statedFacts) (err error) {
	if !c.req.CopySource || string(c.req.Header(s3proto.HeaderTaggingDirective)) == "REPLACE" {
		if f.tags, err = parseTagHeader(c.req.Header(s3proto.HeaderTagging)); err != nil {
			return err
		}
	}
	f.mode = string(c.req.Header(s3proto.HeaderObjectLockMode))
	if b := c.bucket; f.mode == "" && b.DefaultMode != meta.NoRetention {
		f.mode, f.until = lockModeNames[b.DefaultMode], c.now().AddDate(b.DefaultYears, 0, b.DefaultDays)
		return nil
	}
	return f.setUntil(string(c.req.Header(s3proto.HeaderObjectLockRetainUntilDate)))
}

// factsFromDocument reads the body, and leaves it for the handler to read again.
func (c *call) factsFromDocument(f *statedFacts) error {
	const maxElements = 4096
	body, p, err := c.payload()
	if err != nil {
		return err
	}
	document, err := c.readDocument(&body, maxConfigurationBytes)
	if err != nil {
		return err
	}
	p.Replay(document)
	var stated struct {
		Tags                  []struct{ Key, Value string } `xml:"TagSet>Tag"`
		Mode, RetainUntilDate string
	}
	if err := c.unmarshal(document, maxElements, &stated); err != nil {
		return err
	}
	for _, tag := range stated.Tags {
		f.tags = f.tags.Add([]byte(tag.Key), []byte(tag.Value))
	}
	f.mode = strings.TrimSpace(stated.Mode)
	return f.setUntil(strings.TrimSpace(stated.RetainUntilDate))
}

func (f *statedFacts) setUntil(date string) (err error) {
	if date == "" {
		return nil
	}
	if f.until, err = time.Parse(time.RFC3339, date); err != nil {
		return s3proto.ErrInvalidArgument.WithMessage("The retain-until date must be in ISO 8601 form.")
	}
	return nil
}
