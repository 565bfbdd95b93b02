package api

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// authorize finds the addressed bucket, and admits the caller to the operation by
// what its row needs and by what the request reads and writes.
func (c *call) authorize() (err error) {
	if c.op.access == bucketOwner {
		if c.bucket, err = c.expectedBucket(c.req.Bucket, s3proto.HeaderExpectedBucketOwner); err != nil {
			return err
		}
	}
	switch {
	case c.req.Level == s3proto.LevelObject:
		return c.authorizeObject()
	case !c.op.is(perKey):
		return c.permitBucket(c.op.permission)
	case c.bucket.Has(meta.PolicyDocument) || c.owns(c.bucket) && (c.caller.Root || len(c.caller.Policies) > 0):
		return nil // The handler asks about each key. Here stop only those whom nothing could admit.
	}
	return s3proto.ErrAccessDenied
}

func (c *call) authorizeObject() error {
	if c.op.route.CopySource {
		if err := c.findSource(); err != nil {
			return err
		}
	}
	// The mark keeps a write from being mirrored, so it counts only if its signer sent it.
	c.mirrored = c.req.SignsExtension(s3proto.HeaderSGReplica)
	if !c.unrestricted(c.bucket) {
		err := c.permitOperation()
		// An upload does not record whether it asked for what its bucket gives anyway.
		// The object is the same either way, so either may satisfy the policies.
		if c.intent.maybeByDefault && errors.Is(err, s3proto.ErrAccessDenied) {
			c.intent.managedAlgorithm = nil
			err = c.permitOperation()
		}
		if err != nil {
			return err
		}
	}
	if c.source != nil {
		if err := c.permitSource(); err != nil {
			return err
		}
	}
	// Or anyone could link to a public object as a page of their choosing.
	for p := s3proto.ParamResponseCacheControl; c.caller == nil && p <= s3proto.ParamResponseExpires; p++ {
		if c.req.HasQuery(p) {
			return s3proto.ErrInvalidRequest.WithMessagef("The parameter %s needs a signed request.", p)
		}
	}
	if c.op.is(stores) {
		return c.foreseeQuota()
	}
	return nil
}

// permitOperation asks the policies about the addressed object.
func (c *call) permitOperation() error {
	var versionID []byte
	if c.op.onVersion != "" { // Or a stray ID would choose whose tags are judged.
		versionID = c.versionID()
	}
	q := c.about(c.req.Key, versionID)
	err := q.allow(c.op.on(versionID))
	if err == nil && c.op.veto.action != "" {
		err = q.unlessDenied(c.op.veto.on(versionID))
	}
	if c.op.is(tellsAbsence) && len(versionID) == 0 && errors.Is(err, s3proto.ErrAccessDenied) {
		return c.revealAbsence(err)
	}
	if err == nil && c.mirrored {
		err = q.allow(writeReplica.action)
	}
	if err == nil && c.op.is(hasEffects) {
		q, err = c.permitEffects(q)
	}
	if err != nil || !c.op.is(overwrites) {
		return err
	}
	c.noOverwrite, err = q.denied(overwriteData.action)
	return err
}

// permitEffects asks about everything that the request does to its object. It
// returns the question about the version on which that lands.
func (c *call) permitEffects(q *question) (*question, error) {
	in, err := c.intended()
	if err == nil && in.revises != nil {
		c.judged = object.JudgedTags{}
		q = c.about(q.key, in.revises)
		err = q.allow(c.op.action)
	}
	for _, e := range effectPermissions {
		switch {
		case err != nil:
		case in.asked&e.effect != 0:
			err = q.allow(e.on(q.versionID))
		case in.implied&e.effect != 0:
			err = q.unlessDenied(e.on(q.versionID))
		}
	}
	return q, err
}

// permitSource asks what a GET of the source would need, and of its tags if the copy takes them.
func (c *call) permitSource() error {
	q := c.source
	if err := q.allow(readData.on(q.versionID)); err != nil {
		return err
	}
	if !c.copiesTags() || c.unrestricted(q.in) || len(q.existingTags()) == 0 {
		return q.err
	}
	return q.allow(readTags.on(q.versionID))
}

// permitNewBucket asks about what CreateBucket gives a bucket besides its name.
func (c *call) permitNewBucket(b *newBucket) (err error) {
	if b.settings.ObjectLock {
		err = c.permitBucket(writeBucketLock)
	}
	if err == nil && len(b.tags) > 0 {
		err = c.permitBucket(writeBucketTags)
	}
	if err == nil && b.settings.Access != 0 {
		err = c.about(nil, nil).unlessDenied(writeOwnership.action)
	}
	if chosen := rules.ChosenBy(b.tags); err == nil && chosen != rules.ChosenBy(nil) {
		err = c.permitPolicyChoice(chosen)
	}
	return err
}

// findSource sets source to the object that a copy reads.
func (c *call) findSource() error {
	header := c.req.Header(s3proto.HeaderCopySource)
	named, err := s3proto.ParseCopySource(header)
	if err != nil {
		return err
	}
	c.outcome.sourceBucket, c.outcome.sourceKey = named.Bucket, []byte(named.Key)
	b, err := c.expectedBucket([]byte(named.Bucket), s3proto.HeaderSourceExpectedBucketOwner)
	if err != nil {
		return err
	}
	about := func(key string) *question {
		return &question{call: c, in: b, key: []byte(key), versionID: []byte(named.VersionID), tags: new(object.JudgedTags)}
	}
	c.source = about(named.Key)
	if !bytes.Contains(header, []byte("+")) {
		return nil
	}
	// Some clients escape a space as a form does, and others leave a plus sign as it is.
	if o, err := c.source.existing(); o != nil || err != nil {
		return err
	}
	spaced, err := s3proto.ParseCopySource(bytes.ReplaceAll(header, []byte("+"), []byte("%20")))
	if err != nil {
		return err
	}
	other := about(spaced.Key)
	o, err := other.existing()
	if o != nil {
		c.source, c.outcome.sourceKey = other, other.key
	}
	return err
}

// expectedBucket returns a bucket if it has the owner that the header expects.
func (c *call) expectedBucket(name []byte, expectedOwner s3proto.Header) (*object.Bucket, error) {
	b, err := c.Objects.Bucket(name)
	if err != nil {
		return nil, err
	}
	if expected := c.req.Header(expectedOwner); expected != nil && string(expected) != c.Accounts.AccountID(b.Owner) {
		return nil, s3proto.ErrAccessDenied
	}
	return b, nil
}

// permitBucket checks a permission on the addressed bucket, or without one on the account.
func (c *call) permitBucket(p permission) error { return c.permitVersion(p.action, nil, nil) }

// permitVersion checks an action on a version in the addressed bucket.
func (c *call) permitVersion(action string, key, versionID []byte) error {
	if c.unrestricted(c.bucket) {
		return nil
	}
	return c.about(key, versionID).allow(action)
}

// maySee reports whether the answer may show a part of the version that was read.
func (c *call) maySee(p permission) bool {
	c.judged = object.JudgedTags{Tags: c.object.Tags, Known: true}
	return c.permitVersion(p.on(c.versionID()), c.req.Key, c.versionID()) == nil
}

// bypassesGovernance reports whether the caller asks to, and may on the version.
func (c *call) bypassesGovernance(key, versionID []byte) bool {
	return bytes.EqualFold(c.req.Header(s3proto.HeaderBypassGovernanceRetention), []byte("true")) &&
		c.permitVersion(bypassRetention.action, key, versionID) == nil
}
