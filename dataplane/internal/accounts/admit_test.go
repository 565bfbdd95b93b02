package accounts

import (
	"cmp"
	"crypto/rand"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

func TestABucketInFlightNeverOutlivesItsTenantOrRegion(t *testing.T) {
	for name, c := range map[string]struct {
		rival func(*rig) error
		want  error
	}{
		"changed": {func(r *rig) error { return r.SetQuota("acme", 1) }, nil},
		"deleted": {func(r *rig) error { return r.DeleteTenant("acme") }, object.ErrInvalidRequest},
		"made again": {func(r *rig) error {
			return cmp.Or(r.DeleteTenant("acme"), r.Provision([]byte(sampleFile)))
		}, object.ErrInvalidRequest},
		"region": {func(r *rig) error { return r.DeleteRegion("eu-1") }, object.ErrInvalidRequest},
	} {
		t.Run(name, func(t *testing.T) {
			r, rival := newRig(t), c.rival
			objects := object.New(object.Config{Meta: r.store, Now: time.Now, Random: rand.Reader})
			objects.SetAdmission(func(tx *meta.Txn, owner, accountID, region string) (string, error) {
				objection, err := AdmitBucket(tx, owner, accountID, region)
				if rival != nil { // Between the check and the commit.
					r.want(rival(r), nil)
					rival = nil
				}
				return objection, err
			})
			_, err := objects.CreateBucketAs("bucket", "acme", r.AccountID("acme"), "eu-1", meta.Settings{})
			r.want(err, c.want)
			if _, err = objects.Bucket([]byte("bucket")); (err == nil) != (c.want == nil) {
				t.Errorf("looking the bucket up gives %v", err)
			}
		})
	}
}

// racedStore runs rival once, just before a commit.
type racedStore struct {
	meta.Store
	rival func()
}

func (s *racedStore) Commit(b *meta.Batch) error {
	if rival := s.rival; rival != nil {
		s.rival = nil
		rival()
	}
	return s.Store.Commit(b)
}

func TestDeleteRegionSeesABucketMadeWhileAnotherIsDeleted(t *testing.T) {
	r := newRig(t)
	objects := object.New(object.Config{Meta: r.store, Now: time.Now, Random: rand.Reader})
	objects.SetAdmission(AdmitBucket)
	old, err := objects.CreateBucket("old", "acme", DefaultRegion)
	r.want(err, nil)
	r.cfg.Meta = &racedStore{r.store, func() {
		_, err := objects.CreateBucket("new", "acme", "eu-1")
		r.want(cmp.Or(err, objects.DeleteBucket(old)), nil)
	}}
	r.want(r.DeleteRegion("eu-1"), ErrConflict)
}
