package engine

import (
	"slices"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/object"
)

func TestObjectsWhoseExtentRecordsAreDamagedAreNamedAsLost(t *testing.T) {
	n, _ := startWithGap(t)
	var named, unreadable []string
	_, err := n.FindLosses(LossSearch{
		Found:    func(loss Loss) error { named = append(named, loss.Key); return nil },
		Progress: func(int64) error { return nil },
	})
	n.check(err)
	for key := range n.objects {
		var o object.Object
		if n.Objects.Open(n.bucket, []byte(key), &object.ReadRequest{}, &o) != nil {
			unreadable = append(unreadable, key)
		} else {
			n.check(o.Close())
		}
	}
	slices.Sort(unreadable)
	if len(named) == 0 || !slices.Equal(named, unreadable) {
		t.Errorf("%q are named, and %q are unreadable", named, unreadable)
	}
}
