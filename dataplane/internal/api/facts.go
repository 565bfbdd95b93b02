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
		return tagValue(q.existingTags(), tag)
	case policy.RequestObjectTag:
		return tagValue(q.statedFacts().tags, tag)
	case policy.LockMode:
		value = lockModeNames[q.statedFacts().retention.Mode]
	case policy.RemainingRetentionDays:
		if r := q.statedFacts().retention; r.Mode != meta.NoRetention {
			value = strconv.Itoa(int(math.Ceil(r.Until().Sub(q.now()).Hours() / 24)))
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

// existingTags reads the tags once, so that all of a request's permissions rest on the same.
func (q *question) existingTags() meta.Pairs {
	if q.key == nil {
		return nil
	}
	if !q.tags.Known {
		o, err := q.existing()
		if q.err, q.tags.Known = cmp.Or(q.err, err), err == nil; o != nil {
			q.tags.Tags = o.Tags
		}
	}
	return q.tags.Tags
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
	tags      meta.Pairs
	retention meta.Retention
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
	mode, until := c.req.Header(s3proto.HeaderObjectLockMode), c.req.Header(s3proto.HeaderObjectLockRetainUntilDate)
	if f.retention, err = parseRetention(string(mode), string(until), s3proto.ErrInvalidArgument); f.retention.Mode == meta.NoRetention {
		f.retention = c.bucket.DefaultRetention(c.now())
	}
	return err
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
	f.retention, err = parseRetention(stated.Mode, strings.TrimSpace(stated.RetainUntilDate), s3proto.ErrMalformedXML)
	return err
}
