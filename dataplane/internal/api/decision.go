package api

import (
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

// owns reports whether the caller's tenant owns a bucket. No bucket stands for
// the caller's own account.
func (c *call) owns(b *object.Bucket) bool {
	return c.caller != nil && (b == nil || b.Owner == c.caller.Tenant)
}

// unrestricted reports whether the caller is the owner's root, with no policy to consult.
func (c *call) unrestricted(b *object.Bucket) bool {
	return c.owns(b) && c.caller.Root && c.caller.Session == nil && len(c.caller.Policies) == 0 &&
		(b == nil || !b.Has(meta.PolicyDocument))
}

// question is what the caller wants to touch: a key, a bucket, or the account.
type question struct {
	*call
	in        *object.Bucket
	key       []byte
	versionID string
	// tags is set with key. The operation holds the version to what it records.
	tags *object.JudgedTags
	// absentKey is the prefix, when the question is who may learn that it is missing.
	absentKey []byte

	// The facts that cost a read are kept. err is a failure to learn one, which
	// voids the decision.
	found  *object.Object
	looked bool
	err    error
}

// allow returns nil if the caller has the permission.
func (q *question) allow(action string) error {
	if q.unrestricted(q.in) {
		return nil
	}
	owner := q.owns(q.in)
	root := owner && q.caller.Root
	onPolicy := action == "s3:GetBucketPolicy" || action == "s3:PutBucketPolicy" || action == "s3:DeleteBucketPolicy"
	// The bucket's policy is not even read for its root here, so that none can lock it out.
	granted, session, err := q.decide(action, !root || !onPolicy)
	switch {
	case err != nil:
		return err
	case granted == policy.Deny || granted == policy.Neither && !root || session != policy.Allow:
		return s3proto.ErrAccessDenied
	case onPolicy && !owner:
		return s3proto.ErrMethodNotAllowed
	}
	return nil
}

// noteOverwrite sets noOverwrite if a write is denied s3:PutOverwriteObject,
// which unlike the other permissions is granted unless it is denied.
func (q *question) noteOverwrite(action string) error {
	switch action {
	case "s3:PutObject", "s3:PutObjectTagging", "s3:PutObjectVersionTagging", "s3:DeleteObjectTagging", "s3:DeleteObjectVersionTagging":
		granted, session, err := q.decide("s3:PutOverwriteObject", true)
		q.noOverwrite = q.noOverwrite || max(granted, session) == policy.Deny
		return err
	}
	return nil
}

// decide returns what the bucket's and the groups' policies say together, and
// what the session's says, which is Allow if there is none.
func (q *question) decide(action string, askBucket bool) (granted, session policy.Decision, err error) {
	r := &policy.Request{Action: action, Resource: string(q.req.Bucket), Facts: q}
	if q.in != nil {
		r.Resource = q.in.Name
	}
	if q.key != nil {
		r.Resource += "/" + string(q.key)
	}
	session = policy.Allow
	if who := q.caller; who != nil {
		r.Identity = who.Identity()
		for _, p := range who.Policies {
			// A tenant can hold its users back anywhere, but grant only what it owns.
			if d := p.Evaluate(r); d == policy.Deny || q.owns(q.in) {
				granted = max(granted, d)
			}
		}
		if who.Session != nil {
			session = who.Session.Evaluate(r)
		}
	}
	if q.in != nil && askBucket {
		p, err := object.Compiled(q.Objects, q.in, meta.PolicyDocument, parseBucketPolicy)
		if err != nil {
			return granted, session, err
		}
		granted = max(granted, p.Evaluate(r))
	}
	return granted, session, q.err
}
