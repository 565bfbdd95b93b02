package api

import (
	"cmp"
	"math"
	"strconv"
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
	case policy.CopySource:
		// One spelling, or escaping a letter would get around a Deny.
		if q.source != nil {
			value = q.source.resource()
		}
	case policy.RequestObjectTag, policy.LockMode, policy.RemainingRetentionDays,
		policy.CustomerAlgorithm, policy.ServerSideEncryption, policy.MetadataDirective:
		return q.intentFact(key, tag)
	case policy.Username: // Part of the identity.
	}
	return value, value != ""
}

func (q *question) intentFact(key policy.Key, tag string) (value string, present bool) {
	in := &intent{}
	switch {
	case q == q.source: // It is judged as a GET with its own key would be.
		in.customerAlgorithm = q.req.Header(s3proto.HeaderCopySourceSSECAlgorithm)
		in.directive = q.req.Header(s3proto.HeaderMetadataDirective)
	case q.key != nil:
		var err error
		in, err = q.intended()
		q.err = cmp.Or(q.err, err)
	}
	switch {
	case key == policy.RequestObjectTag:
		return tagValue(in.tags, tag)
	case key == policy.LockMode:
		value = lockModeNames[in.retention.Mode]
	case key == policy.RemainingRetentionDays && in.retention.Mode != meta.NoRetention:
		value = strconv.Itoa(int(math.Ceil(in.retention.Until().Sub(in.since).Hours() / 24)))
	case key == policy.CustomerAlgorithm:
		value = string(in.customerAlgorithm)
	case key == policy.ServerSideEncryption:
		value = string(in.managedAlgorithm)
	case key == policy.MetadataDirective:
		value = string(in.directive)
	}
	return value, value != ""
}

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
	if !q.op.is(lists) {
		return "", false
	}
	param := [...]s3proto.Param{
		policy.Prefix: s3proto.ParamPrefix, policy.Delimiter: s3proto.ParamDelimiter, policy.MaxKeys: s3proto.ParamMaxKeys,
	}[key]
	if key == policy.MaxKeys && q.req.HasQuery(param) {
		// The number as the listing reads it: an empty one is the default.
		n, err := q.count(param, object.MaxEntries, math.MaxInt32)
		q.err = cmp.Or(q.err, err)
		return strconv.Itoa(n), true
	}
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
	err := q.Objects.Describe(q.in, q.key, q.versionID, o)
	if err == nil {
		q.found = o
	} else if s3Error(err).Status < 500 {
		err = nil
	}
	return q.found, err
}
