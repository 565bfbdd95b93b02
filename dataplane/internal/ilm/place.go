package ilm

import (
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

func (s *Service) policyOf(file *rules.File, b *object.Bucket) (*rules.Policy, error) {
	chosen, err := object.Compiled(s.cfg.Objects, b, meta.TaggingDocument, func(tags []byte) (*string, error) {
		return new(rules.ChosenBy(tags)), nil
	})
	if chosen == nil {
		return file.Policy(""), err
	}
	return file.Policy(*chosen), err
}

func hasLocks(b *object.Bucket) bool { return b.ObjectLock || b.Compliant }

// onDrives never leaves a bucket with locks without parity that the node could give it.
func onDrives(b *object.Bucket, l rules.Layout) stripe.Placement {
	if hasLocks(b) && l.Scheme != (erasure.Scheme{}) && l.Scheme.Parity == 0 {
		return stripe.Placement{}
	}
	p := stripe.Placement{Scheme: l.Scheme}
	if l.Pool != nil {
		p.Pool = l.Pool.Name
	}
	return p
}

func placementOf(b *object.Bucket, p rules.Placement) stripe.Placement {
	if !p.OnDrives {
		return stripe.Placement{Cloud: p.Cloud, NoDrives: true}
	}
	to := onDrives(b, p.Layout)
	to.Cloud = p.Cloud
	return to
}

// placer is the Service as an object.Placer.
type placer struct{ *Service }

func (s placer) Site(b *object.Bucket, a object.Arrival) (object.Site, error) {
	policy, err := s.policyOf(s.state.Load().file, b)
	if err != nil || policy.IsBuiltin() {
		return object.Site{}, err
	}
	now, class := s.cfg.Now(), rules.Standard
	if a.Reduced && !hasLocks(b) {
		class = rules.ReducedRedundancy
	}
	subject := rules.Subject{
		Tenant: s.accountID(b.Owner), Bucket: b.Name, Key: a.Key, Size: max(a.SizeBytes, rules.UnknownSize),
		Tags: a.Tags, Metadata: a.Metadata, Ingested: now,
	}
	rule := policy.Match(&subject)
	ingest := rule.Ingest(class, s.cfg.Drives.Scheme())
	site := object.Site{
		Placement: onDrives(b, ingest.First), Until: rule.At(&subject, now).Next,
		// In a versioned bucket, the write also makes another version noncurrent.
		Unsettled: ingest.Interim || a.SizeBytes < 0 || b.Versioning != meta.Unversioned,
	}
	if rule.IsBuiltin() || ingest.Interim {
		return site, nil
	}
	switch err := s.cfg.Stripes.CanPlace(site.Placement, a.SizeBytes); {
	case err == nil:
		site.RequireAll = !ingest.HasFallback
	case ingest.HasFallback:
		site.Placement, site.Unsettled = onDrives(b, ingest.Fallback), true
	default:
		return site, &object.Error{Kind: stripe.ErrUnavailable, Message: fmt.Sprintf("the strict ILM rule %q cannot be met now", rule.Name)}
	}
	return site, nil
}

func (s placer) Changed(b *object.Bucket, key []byte, allVersions bool) {
	s.state.Load().lanes[""].enqueue(queuedKey{b.Name, string(key)}, allVersions)
}

func (s placer) DueAt(at time.Time) {
	for _, l := range s.state.Load().lanes {
		l.dueAt(at)
	}
}

func (s placer) UsesLastAccess(b *object.Bucket) bool {
	policy, err := s.policyOf(s.state.Load().file, b)
	return err != nil || policy.UsesLastAccess() // An unrecorded read could get its object deleted.
}

// court is all that a bucket's versions are judged by, at one moment.
type court struct {
	objects   *object.Store
	bucket    *object.Bucket
	accountID string
	policy    *rules.Policy
	lifecycle *lifecycle.Configuration
	now       time.Time
}

func (s *Service) courtFor(file *rules.File, b *object.Bucket) (c court, err error) {
	c = court{objects: s.cfg.Objects, bucket: b, accountID: s.accountID(b.Owner), now: s.cfg.Now()}
	if c.accountID == "" {
		return c, errNoAccount
	}
	if c.policy, err = s.policyOf(file, b); err == nil {
		c.lifecycle, err = lifecycle.Of(s.cfg.Objects, b)
	}
	return c, err
}

// subject describes a version. successor is the sequence of the next newer one, or zero.
func (c *court) subject(key []byte, o *meta.Object, successor uint64) rules.Subject {
	subject := rules.Subject{
		Tenant: c.accountID, Bucket: c.bucket.Name, Key: key, Size: o.SizeBytes, Tags: o.Tags, Metadata: o.Metadata, Ingested: o.Modified(),
	}
	if o.AccessedMillis != 0 {
		subject.LastAccess = time.UnixMilli(o.AccessedMillis)
	}
	if successor != 0 {
		subject.Noncurrent, subject.NoncurrentSince = true, time.Unix(0, int64(successor))
	}
	return subject
}

// keeper names what overrides ILM's deletion of a version, or returns "".
func (c *court) keeper(key []byte, o *meta.Object) string {
	switch {
	case c.objects.Protected(c.bucket, o):
		return "a lock"
	case c.lifecycle.Covers(key, o.SizeBytes, o.Tags):
		return "the bucket's lifecycle"
	}
	return ""
}
