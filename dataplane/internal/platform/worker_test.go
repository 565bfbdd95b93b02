package platform

import (
	"context"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

func TestAKeysEventsKeepTheirOrderWhateverTheClockDoes(t *testing.T) {
	for _, events := range []string{"s3:ObjectCreated:* s3:ObjectRemoved:*", "s3:ObjectCreated:Put"} {
		r, random := newRig(t, events), mathrand.New(mathrand.NewPCG(1, 2))
		want, exists := map[string][]string{}, map[string]bool{}
		r.refuse = func(it *item) error {
			if (it.stamp+uint64(r.Now().Unix()))%3 == 0 {
				return errors.New("throttled")
			}
			return nil
		}
		for n := 1; n <= 300; n++ {
			r.pass(time.Duration(random.IntN(9)-4) * time.Second)
			switch key, step := fmt.Sprint(random.IntN(4)), random.IntN(8); {
			case step == 0:
				r.step()
			case step < 3 && exists[key]:
				r.check(r.Objects.Delete(r.bucket, []byte(key), object.Match{}))
				if exists[key] = false; strings.Contains(events, "Removed") {
					want[key] = append(want[key], "-")
				}
			default:
				r.put(key, n)
				want[key], exists[key] = append(want[key], fmt.Sprint(n)), true
			}
		}
		r.refuse = func(*item) error { return nil }
		r.drain()
		for key := range want {
			if !slices.Equal(r.sent[key], want[key]) {
				t.Errorf("%s, key %s:\n got %v\nwant %v", events, key, r.sent[key], want[key])
			}
		}
	}
}

func TestAnEntryBehindTheCursorGoesBeforeItsKeysLaterOnes(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.put("key", 1)
	r.pass(time.Hour)
	r.put("key", 2)
	r.cursor = uint64(r.Now().Add(-time.Second).UnixNano())
	items, err := r.search(r.Now(), 1) // As in a full round, the count gives nothing away.
	if r.check(err); len(items) != 2 || items[0].SizeBytes != 1 {
		t.Fatalf("took %+v", items)
	}
}

func TestOnlyOneOfTwoWorkersRemovesAnEntry(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.put("key", 1)
	rival := r.newWorker(r.store, r.id, nil)
	rival.link = &link{endpoint: r.link.endpoint, lanes: 1, groupSize: 1, send: func(context.Context, *item) error { return nil }}
	r.check(rival.round(true))
	r.drain()
	rival.launch(t.Context())
	rival.land(<-rival.landed)
	if err := rival.settle(); !errors.Is(err, errRival) || r.backlog() != 0 {
		t.Fatalf("the slower worker got %v, and left a backlog of %d", err, r.backlog())
	}
}

func TestEntriesPastWhatIsKeptInMemoryAreReadAgain(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.kept = maxKeptEntries - 1
	for n := range 3 {
		r.put("key", n)
	}
	if r.drain(); !slices.Equal(r.sent["key"], []string{"0", "1", "2"}) {
		t.Fatalf("sent %v", r.sent)
	}
}

func TestADamagedEntryIsGivenUpAndItsKeyGoesOn(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.put("key", 1)
	r.put("key", 2)
	lower, upper := r.id.Entries(0)
	var damage meta.Batch
	r.check(scan(r.store, lower, upper, func(key, record []byte) (bool, error) {
		damage.Writes = []meta.Write{{Key: slices.Clone(key), Value: slices.Clone(record[:5])}}
		return false, nil
	}))
	r.check(r.store.Commit(&damage))
	if r.drain(); !slices.Equal(r.sent["key"], []string{"2"}) || r.state.Failed != 1 {
		t.Fatalf("sent %v, with %+v", r.sent, r.state)
	}
}

// fillable is a store that, once full, takes only the commits that may use the reserve.
type fillable struct {
	meta.Store
	full bool
}

func (f *fillable) Commit(b *meta.Batch) error {
	if f.full && !b.Frees {
		return meta.ErrFull
	}
	return f.Store.Commit(b)
}

func TestAFullStoreQueuesDeletesAndDrains(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:* s3:ObjectRemoved:*")
	r.refuse = func(it *item) error {
		if string(it.Key) == "refused" {
			return finalError{errors.New("never")}
		}
		return nil
	}
	r.put("key", 1)
	r.put("refused", 1)
	r.space.full = true
	if _, err := r.Objects.Put(r.bucket, []byte("more"), &object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}}); !errors.Is(err, meta.ErrFull) {
		t.Fatalf("a write to the full store: %v", err)
	}
	r.check(r.Objects.Delete(r.bucket, []byte("key"), object.Match{}))
	var o object.Object
	r.check(r.Objects.Describe(r.bucket, []byte("refused"), nil, &o))
	r.check(r.Objects.SettleReplication(r.bucket, []byte("refused"), &o.Object, meta.ReplicationCompleted))
	if r.drain(); !slices.Equal(r.sent["key"], []string{"1", "-"}) || r.backlog() != 0 {
		t.Errorf("sent %v, and left %d", r.sent, r.backlog())
	}
}

func TestExpiryIsAnnounced(t *testing.T) {
	r := newRig(t, "s3:ObjectRemoved:*")
	r.put("key", 1)
	b, err := r.Objects.Bucket([]byte(r.bucket.Name))
	r.check(err)
	var o object.Object
	r.check(r.Objects.Describe(b, []byte("key"), nil, &o))
	r.check(r.Objects.ExpireCurrent(b, []byte("key"), o.Sequence, nil))
	if r.drain(); !slices.Equal(r.sent["key"], []string{"-"}) {
		t.Fatalf("sent %v", r.sent)
	}
}
