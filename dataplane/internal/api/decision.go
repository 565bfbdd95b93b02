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
	versionID []byte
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

// about returns a question about a version in the addressed bucket, or with a nil key about the bucket.
func (c *call) about(key, versionID []byte) *question {
	return &question{call: c, in: c.bucket, key: key, versionID: versionID, tags: &c.judged}
}

var errCostlyPolicy = s3proto.ErrAccessDenied.WithMessage(
	"Matching this request against its policies takes too much work. Name fewer keys, or use simpler patterns.")

// allow returns nil if the caller has the permission.
func (q *question) allow(action string) error {
	if q.unrestricted(q.in) {
		return nil
	}
	owner := q.owns(q.in)
	root := owner && q.caller.Root
	// The bucket's policy is not even read for its root here, so that none can lock it out.
	granted, session, err := q.decide(action, !root || !q.op.is(onPolicy))
	switch {
	case err != nil:
		return err
	case granted == policy.Deny || granted == policy.Neither && !root || session != policy.Allow:
		return s3proto.ErrAccessDenied
	case q.op.is(onPolicy) && !owner:
		return s3proto.ErrMethodNotAllowed
	}
	return nil
}

// denied reports whether some policy denies an action outright.
func (q *question) denied(action string) (bool, error) {
	granted, session, err := q.decide(action, true)
	return max(granted, session) == policy.Deny, err
}

// unlessDenied is allow for a permission that is granted unless it is denied.
func (q *question) unlessDenied(action string) error {
	denied, err := q.denied(action)
	if denied && err == nil {
		return s3proto.ErrAccessDenied
	}
	return err
}

func (q *question) resource() string {
	switch {
	case q.in == nil:
		return string(q.req.Bucket)
	case q.key == nil:
		return q.in.Name
	}
	return q.in.Name + "/" + string(q.key)
}

// decide returns what the bucket's and the groups' policies say together, and
// what the session's says, which is Allow if there is none.
func (q *question) decide(action string, askBucket bool) (granted, session policy.Decision, err error) {
	if len(q.key) > object.MaxKeyBytes {
		return granted, session, object.ErrKeyTooLong
	}
	r := &policy.Request{Action: action, Resource: q.resource(), Facts: q}
	session = policy.Allow
	if who := q.caller; who != nil {
		r.Identity = who.Identity()
		for _, p := range who.Policies {
			// A tenant can hold its users back anywhere, but grant only what it owns.
			if d := p.EvaluateWithin(r, &q.matching); d == policy.Deny || q.owns(q.in) {
				granted = max(granted, d)
			}
		}
		if who.Session != nil {
			session = who.Session.EvaluateWithin(r, &q.matching)
		}
	}
	if q.in != nil && askBucket {
		p, err := q.bucketPolicy(q.in)
		if err != nil {
			return granted, session, err
		}
		shutOut := q.in.Access&meta.RestrictPublicBuckets != 0 && !q.owns(q.in) && p.Public()
		if d := p.EvaluateWithin(r, &q.matching); d == policy.Deny || !shutOut {
			granted = max(granted, d)
		}
	}
	if q.matching.Exhausted() {
		return granted, session, errCostlyPolicy
	}
	return granted, session, q.err
}
