package ilm

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Question asks what a policy does with an object.
type Question struct {
	// Policy is a proposed file, or nil for the active one.
	Policy    []byte `json:"policy"`
	Bucket    string `json:"bucket"`
	Key       string `json:"key"`
	VersionID string `json:"version_id,omitempty"`
	// Suppose, if set, describes an object in place of a stored one.
	Suppose *Supposition `json:"suppose,omitempty"`
}

// Supposition is an object that need not exist, in a bucket that need not either.
type Supposition struct {
	SizeBytes  int64             `json:"size_bytes"`
	AgeSeconds int64             `json:"age_seconds"`
	Tags       map[string]string `json:"tags,omitempty"`
	Metadata   map[string]string `json:"metadata,omitempty"`
	Noncurrent bool              `json:"noncurrent,omitempty"`
	// AccountID and BucketTag default to those of the bucket.
	AccountID string `json:"account_id,omitempty"`
	BucketTag string `json:"bucket_tag,omitempty"`
}

// Answer says what is due. Placed is set if a stored object is where the policy wants it.
type Answer struct {
	Text   string `json:"text"`
	Placed bool   `json:"placed"`
}

// Simulate answers a question, and changes nothing.
func (s *Service) Simulate(q Question) (a Answer, err error) {
	st := s.state.Load()
	file, fault := st.file, st.fault
	if q.Policy != nil {
		file, fault = rules.Parse(q.Policy)
	}
	if fault != nil {
		return a, refuse("the policy cannot be used: %s", strings.ReplaceAll(fault.Error(), "\n", "; "))
	}
	c := court{bucket: &object.Bucket{Name: q.Bucket}, policy: file.Policy(""), now: s.cfg.Now()}
	b, err := s.cfg.Objects.Bucket([]byte(q.Bucket))
	if err == nil {
		c, err = s.courtFor(file, b)
	}
	switch {
	case q.Suppose != nil && (err == nil || errors.Is(err, object.ErrNoSuchBucket)):
		return s.suppose(file, &c, q.Key, q.Suppose), nil
	case err == nil:
		a, err = s.explain(&c, []byte(q.Key), []byte(q.VersionID))
	}
	for _, absent := range []error{object.ErrNoSuchBucket, object.ErrNoSuchKey, object.ErrNoSuchVersion, object.ErrDeleteMarker, object.ErrInvalidArgument} {
		if errors.Is(err, absent) {
			return a, refuse("%v; simulate with --size supposes an object", err)
		}
	}
	return a, err
}

func (s *Service) suppose(file *rules.File, c *court, key string, given *Supposition) Answer {
	var o meta.Object
	o.SizeBytes, o.ModifiedMillis = given.SizeBytes, c.now.Add(-time.Duration(given.AgeSeconds)*time.Second).UnixMilli()
	for name, value := range given.Tags {
		o.Tags = o.Tags.Add([]byte(name), []byte(value))
	}
	for name, value := range given.Metadata {
		o.Metadata = object.AddMetadata(o.Metadata, []byte(strings.ToLower(name)), []byte(value))
	}
	if c.accountID = cmp.Or(given.AccountID, c.accountID); given.BucketTag != "" {
		c.policy = file.Policy(given.BucketTag)
	}
	subject := c.subject([]byte(key), &o, 0)
	if given.Noncurrent {
		subject.Noncurrent, subject.NoncurrentSince = true, subject.Ingested
	}
	return Answer{Text: c.policy.Explain(&subject, s.cfg.Drives.Scheme(), c.now)}
}

// explain looks again if a move or a write has freed the version's extents meanwhile.
func (s *Service) explain(c *court, key, versionID []byte) (a Answer, err error) {
	const maxLooks = 8
	for range maxLooks {
		a, err = s.explainOnce(c, key, versionID)
		if !errors.Is(err, stripe.ErrGone) {
			break
		}
	}
	return a, err
}

func (s *Service) explainOnce(c *court, key, versionID []byte) (a Answer, err error) {
	var o object.Object
	if err := s.cfg.Objects.Describe(c.bucket, key, versionID, &o); err != nil {
		return a, err
	}
	successor, err := s.successorOf(c.bucket, key, &o)
	if err != nil {
		return a, err
	}
	subject := c.subject(key, &o.Object, successor)
	due := c.policy.Match(&subject).At(&subject, c.now)
	a.Placed = s.conforms(&o.Object, placementOf(c.bucket, due.Placement))
	a.Text = strings.TrimRight(c.policy.Explain(&subject, s.cfg.Drives.Scheme(), c.now), "\n") + "\n\n"
	if keeper := c.keeper(key, &o.Object); keeper != "" {
		a.Text += fmt.Sprintf("ILM does not delete it, because of %s.\n", keeper)
	}
	refs, err := s.cfg.Objects.Extents(&o.Object)
	if err != nil {
		return a, err
	}
	places, err := s.cfg.Stripes.Places(refs)
	verdict := "It is not yet where the rule wants it."
	if a.Placed {
		verdict = "It is where the rule wants it."
	}
	a.Text += fmt.Sprintf("Stored as: %s\n%s\n", cmp.Or(strings.Join(places, "; "), "metadata only"), verdict)
	return a, err
}

func (s *Service) successorOf(b *object.Bucket, key []byte, o *object.Object) (successor uint64, err error) {
	query, page := object.Query{Prefix: key, Limit: pageVersions}, object.VersionPage{}
	for more := !o.IsCurrent; more && err == nil; more = page.Truncated && string(page.Last) == string(key) {
		query.After = page.Last
		page, err = s.cfg.Objects.ListVersions(b, query, page.LastID, func(e *object.VersionEntry) {
			if string(e.Key) == string(key) && e.Sequence > o.Sequence {
				successor = e.Sequence
			}
		})
	}
	return successor, err
}

// conforms takes a failure for a no: a move would meet it again, and report it.
func (s *Service) conforms(o *meta.Object, to stripe.Placement) bool {
	refs, err := s.cfg.Objects.Extents(o)
	if err != nil {
		return false
	}
	ok, _ := s.cfg.Stripes.Conforms(refs, to)
	return ok
}
