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
