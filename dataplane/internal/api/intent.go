package api

import (
	"bytes"
	"errors"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// intent is what a request would do to its object, whether it says so in headers, a
// form or a document, or takes it from a source or an upload. Condition keys get
// their values from here, so a header that has no effect satisfies no condition.
type intent struct {
	// asked are the effects that the caller needs to be allowed. implied are those
	// that the operation's own permission covers, unless they are denied.
	asked, implied effect
	tags           meta.Pairs
	// retention is the one asked for, or else the bucket's default. Its days count from since.
	retention meta.Retention
	since     time.Time
	// managedAlgorithm and customerAlgorithm name the encryption, and directive is a copy's for metadata.
	managedAlgorithm, customerAlgorithm, directive []byte
	// maybeByDefault is set if an upload has a managed key that it may not have asked for.
	maybeByDefault bool
	// revises is the ID of the version that a replica changes, if that is here already.
	revises []byte

	known bool
	err   error
}

// intended works out the request's intent once, since that may consume its body.
func (c *call) intended() (*intent, error) {
	in := &c.intent
	if !in.known && c.op.intends != nil {
		in.known, in.since = true, c.now()
		in.err = c.op.intends(c, in)
	}
	return in, in.err
}

// giveNewVersion notes the tags and the lock of a new version, and returns the effects of those.
func (c *call) giveNewVersion(in *intent, tags meta.Pairs, lock meta.Lock) effect {
	in.tags, in.retention = tags, lock.Retention
	if lock.Mode == meta.NoRetention {
		in.retention = c.bucket.DefaultRetention(in.since)
	}
	return changes(&meta.Object{}, tags, lock)
}

// changes returns the effects of giving a version the tags, and as much of the lock as is set.
func changes(old *meta.Object, tags meta.Pairs, lock meta.Lock) (e effect) {
	switch {
	case bytes.Equal(tags, old.Tags):
	case len(tags) > 0:
		e |= setsTags
	default:
		e |= dropsTags
	}
	if lock.Mode != meta.NoRetention && lock.Retention != old.Lock.Retention {
		e |= setsRetention
	}
	if lock.Hold != meta.HoldNeverSet && lock.Hold != old.Lock.Hold {
		e |= setsHold
	}
	return e
}

func (c *call) intendRead(in *intent) error {
	in.customerAlgorithm = c.req.Header(s3proto.HeaderSSECAlgorithm)
	return nil
}

// intendPut is for PutObject, and so for forms, and for CreateMultipartUpload.
func (c *call) intendPut(in *intent) error {
	tags, err := parseTagHeader(c.req.Header(s3proto.HeaderTagging))
	if err != nil {
		return err
	}
	return c.intendWithHeaders(in, tags)
}

func (c *call) intendWithHeaders(in *intent, tags meta.Pairs) error {
	lock, err := c.lock()
	in.asked = c.giveNewVersion(in, tags, lock)
	in.managedAlgorithm, in.customerAlgorithm = c.req.Header(s3proto.HeaderSSE), c.req.Header(s3proto.HeaderSSECAlgorithm)
	if c.source != nil && c.keepsCustomerKey() {
		in.encryptAs(meta.EncryptedByCustomer)
	}
	return err
}

func (c *call) intendCopy(in *intent) error {
	in.directive = c.req.Header(s3proto.HeaderMetadataDirective)
	if c.copiesTags() {
		if err := c.intendWithHeaders(in, c.source.existingTags()); err != nil {
			return err
		}
		return c.source.err
	}
	if err := c.intendPut(in); err != nil {
		return err
	}
	if c.copiesOwnKey() && len(in.tags) == 0 && len(c.source.existingTags()) > 0 {
		in.implied = dropsTags
	}
	return c.source.err
}

// copiesTags reports whether a request with a source gives its object the source's tags.
func (c *call) copiesTags() bool {
	return !c.req.HasQuery(s3proto.ParamUploadID) && string(c.req.Header(s3proto.HeaderTaggingDirective)) != "REPLACE"
}

// intendUpload is for a part and for the completion, which repeat nothing of what the upload began with.
func (c *call) intendUpload(in *intent) error {
	u, completed, err := c.Objects.DescribeUpload(c.bucket, c.req.Key, c.uploadID())
	if err != nil {
		return err
	}
	in.since = u.Started()
	if effects := c.giveNewVersion(in, u.Tags, u.Lock); !completed {
		in.implied = effects
	}
	in.encryptAs(u.Encryption.Mode)
	in.maybeByDefault = in.managedAlgorithm != nil && c.Objects.EncryptsByDefault(c.bucket)
	return nil
}

func (in *intent) encryptAs(mode meta.EncryptionMode) {
	switch mode {
	case meta.EncryptedByStore:
		in.managedAlgorithm = []byte(algorithmAES256)
	case meta.EncryptedByCustomer:
		in.customerAlgorithm = []byte(algorithmAES256)
	case meta.NotEncrypted:
	}
}

func (c *call) intendReplica(in *intent) error {
	req, err := c.readReplica()
	if err != nil {
		return err
	}
	next := &req.Version
	if next.DeleteMarker {
		in.implied = setsMarker
	} else {
		in.implied = setsData | c.giveNewVersion(in, next.Tags, next.Lock)
	}
	if req.Encrypt {
		in.encryptAs(meta.EncryptedByStore)
	}
	id, old := meta.VersionID(next.Sequence).Append(nil), new(object.Object)
	switch err := c.Objects.Describe(c.bucket, c.req.Key, id, old); {
	case errors.Is(err, object.ErrNoSuchVersion):
	case errors.Is(err, object.ErrDeleteMarker), err == nil && next.Replication.Revision <= old.Replication.Revision:
		in.revises, in.implied = id, 0
	case err != nil:
		return err
	default:
		in.revises, in.implied = id, changes(&old.Object, next.Tags, next.Lock)
	}
	return nil
}
