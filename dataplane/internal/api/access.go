package api

import (
	"cmp"
	"errors"
	"math"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// authenticate sets the caller, if the request is signed.
func (c *call) authenticate() error {
	credential, err := c.req.Credential()
	if err != nil || credential.Version == s3proto.Anonymous {
		return err
	}
	return c.signIn(credential.AccessKey, credential.SessionToken, c.req.Verify)
}

// signIn makes the holder of a key the caller, if verify accepts its secret.
func (c *call) signIn(accessKey, token []byte, verify func(secret string) error) error {
	caller, err := c.Accounts.Lookup(accessKey, token)
	switch {
	case errors.Is(err, accounts.ErrUnknownKey):
		return s3proto.ErrInvalidAccessKeyID
	case errors.Is(err, accounts.ErrInvalidToken):
		return s3proto.ErrInvalidToken
	case errors.Is(err, accounts.ErrExpiredToken):
		return s3proto.ErrExpiredToken
	case err != nil:
		return err
	}
	c.outcome.accessKey = accessKey
	if err := verify(caller.Secret); err != nil {
		return err
	}
	c.caller = caller
	return nil
}

// authorize admits the caller to the operation, and finds the addressed bucket.
func (c *call) authorize() (err error) {
	if c.op.access == bucketOwner {
		if c.bucket, err = c.expectedBucket(c.req.Bucket, s3proto.HeaderExpectedBucketOwner); err != nil {
			return err
		}
	}
	if c.req.Level == s3proto.LevelObject {
		return c.authorizeObject()
	}
	if c.op.action == "s3:DeleteObject" {
		// The handler asks about each key. Here stop only those whom nothing could admit.
		if c.bucket.Has(meta.PolicyDocument) || c.owns(c.bucket) && (c.caller.Root || len(c.caller.Policies) > 0) {
			return nil
		}
		return s3proto.ErrAccessDenied
	}
	return c.permit(c.op.action, nil)
}

func (c *call) authorizeObject() error {
	action := c.op.action
	if len(c.req.Query(s3proto.ParamVersionID)) > 0 {
		action = versionAction(action)
	}
	err := c.permit(action, c.req.Key)
	if action == "s3:GetObject" && errors.Is(err, s3proto.ErrAccessDenied) {
		return c.revealAbsence(err)
	}
	if err != nil || c.caller != nil {
		return err
	}
	// Or anyone could link to a public object as a page of their choosing.
	for p := s3proto.ParamResponseCacheControl; p <= s3proto.ParamResponseExpires; p++ {
		if c.req.HasQuery(p) {
			return s3proto.ErrInvalidRequest.WithMessagef("The parameter %s needs a signed request.", p)
		}
	}
	return nil
}

// versionAction returns what takes an action's place when a version is named.
func versionAction(action string) string {
	switch action {
	case "s3:GetObject":
		return "s3:GetObjectVersion"
	case "s3:DeleteObject":
		return "s3:DeleteObjectVersion"
	case "s3:GetObjectAcl", "s3:PutObjectAcl", "s3:GetObjectAttributes",
		"s3:GetObjectTagging", "s3:PutObjectTagging", "s3:DeleteObjectTagging":
		return strings.Replace(action, "Object", "ObjectVersion", 1)
	}
	return action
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

// permit checks a permission of the caller, on a key of the addressed bucket,
// or with a nil key on the bucket. For a write it also sets noOverwrite, and
// for s3:PutObject it checks the quota.
func (c *call) permit(action string, key []byte) error {
	return c.permitVersion(action, key, c.versionID())
}

// permitVersion is permit for a version that the query does not name.
func (c *call) permitVersion(action string, key, versionID []byte) error {
	if !c.unrestricted(c.bucket) {
		q := &question{call: c, in: c.bucket, key: key, versionID: string(versionID), tags: &c.judged}
		if err := q.allow(action); err != nil {
			return err
		}
		if action == "s3:PutObjectRetention" && c.req.HasHeader(s3proto.HeaderBypassGovernanceRetention) {
			q.statedFacts() // The handler asks about the bypass when the body is gone.
		}
		if err := cmp.Or(q.err, q.noteOverwrite(action)); err != nil {
			return err
		}
	}
	if action != "s3:PutObject" {
		return nil
	}
	if c.req.Method != put {
		return c.checkQuota(0)
	}
	p, err := c.req.Payload()
	if err != nil {
		return err
	}
	return c.checkQuota(p.Size()) // A body of undeclared length goes through a quotaReader.
}

// sourceBucket returns the bucket of a copy's source, if the caller may read
// the object and the copy fits the quota.
func (c *call) sourceBucket(name, key []byte, versionID string) (*object.Bucket, error) {
	b, err := c.expectedBucket(name, s3proto.HeaderSourceExpectedBucketOwner)
	if err != nil {
		return nil, err
	}
	q := &question{call: c, in: b, key: key, versionID: versionID, tags: new(object.JudgedTags)}
	action := "s3:GetObject"
	if versionID != "" {
		action = versionAction(action)
	}
	if err := q.allow(action); err != nil {
		return nil, err
	}
	c.source = q
	if c.checkQuota(math.MaxInt64) == nil {
		return b, nil // There is no quota, so spare the lookup.
	}
	if r, err := s3proto.ParseCopySourceRange(c.req.Header(s3proto.HeaderCopySourceRange)); err == nil && c.req.HasQuery(s3proto.ParamUploadID) {
		return b, c.checkQuota(r.Last - r.First + 1)
	}
	o, err := q.existing()
	if o == nil {
		return b, err
	}
	return b, c.checkQuota(o.SizeBytes)
}

// hideAbsence tells only those who may list a bucket that a key is not in it.
func (c *call) hideAbsence(err error) error {
	if err == nil || c.bucket == nil || c.source == nil && c.unrestricted(c.bucket) {
		return err
	}
	if answer := s3Error(err); !errors.Is(answer, s3proto.ErrNoSuchKey) && !errors.Is(answer, s3proto.ErrNoSuchVersion) {
		return err
	}
	b, key := c.bucket, c.req.Key
	if c.source != nil {
		b, key = c.source.in, c.source.key
	}
	if denied := c.permitListing(b, key); denied != nil {
		return denied
	}
	return err
}

// permitListing checks that the caller may list a bucket with a key as the prefix.
func (c *call) permitListing(b *object.Bucket, key []byte) error {
	q := question{call: c, in: b, absentKey: key}
	return q.allow("s3:ListBucket")
}

// revealAbsence turns the denial of a read into NoSuchKey for a caller who
// could learn from a listing that the key is absent.
func (c *call) revealAbsence(denial error) error {
	if c.permitListing(c.bucket, c.req.Key) != nil {
		return denial
	}
	read := question{call: c, in: c.bucket, key: c.req.Key}
	if o, err := read.existing(); o != nil || err != nil {
		return denial
	}
	return s3proto.ErrNoSuchKey
}

func (c *call) writeOwner(x *s3proto.XML, element, tenant string) {
	x.Open(element)
	x.String("ID", c.Accounts.AccountID(tenant))
	x.String("DisplayName", tenant)
	x.Close(element)
}
