package platform

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
)

const testURN = "urn:site:webhook:::hook"

// rig is a bucket that notifies a worker which sends nowhere, under a clock that the test sets.
type rig struct {
	*worker
	t      *testing.T
	bucket *object.Bucket
	space  *fillable
	clock  time.Time
	mu     sync.Mutex
	refuse func(*item) error
	// sent has each key's events, as the size of a write or "-".
	sent map[string][]string
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func newRig(t *testing.T, event string) *rig {
	r := &rig{t: t, clock: time.Unix(1_800_000_000, 0), sent: map[string][]string{}, refuse: func(*item) error { return nil }}
	now, stripes, hashes := func() time.Time { return r.clock }, stripetest.Open(t), checksum.NewEngine(1)
	t.Cleanup(hashes.Close)
	r.space = &fillable{Store: stripes.Meta}
	keys, err := sse.OpenKeyring(stripes.Meta, sse.Masters{}, rand.Reader)
	r.check(err)
	registry, err := accounts.Open(accounts.Config{Meta: stripes.Meta, Keys: keys, Now: now, Random: rand.Reader})
	r.check(err)
	endpoint := accounts.Endpoint{Endpoint: remote.Endpoint{URN: testURN, URI: "http://never-dialled.invalid"}}
	r.check(registry.SetEndpoint(accounts.DefaultTenant, endpoint))
	objects := object.New(object.Config{Meta: r.space, Stripes: stripes.Store, Hashes: hashes, Now: now, Random: rand.Reader})
	r.bucket, err = objects.CreateBucketAs("bucket", accounts.DefaultTenant, "", accounts.DefaultRegion, meta.Settings{})
	r.check(err)
	document := &notificationDocument{Topics: []topicConfiguration{{Topic: testURN, Events: strings.Fields(event)}}}
	// The bucket in hand stays the one from before, so each commit has to notice the configuration.
	r.check(Configure(stripes.Meta, objects, registry, r.bucket, meta.NotificationDocument, document))
	r.worker = &worker{
		Dispatcher: NewDispatcher(Config{objects, registry, now, slog.New(slog.DiscardHandler)}),
		store:      r.space, id: meta.QueueOf(registry.AccountID(accounts.DefaultTenant), testURN),
		link: &link{endpoint: endpoint, lanes: 4, send: r.record},
	}
	return r
}

func (r *rig) record(_ context.Context, it *item) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	text, err := fmt.Sprint(it.SizeBytes), r.refuse(it)
	if it.Event == meta.EventDelete {
		text = "-"
	}
	if err == nil {
		r.sent[string(it.Key)] = append(r.sent[string(it.Key)], text)
	}
	return err
}

func (r *rig) put(key string, sizeBytes int) {
	body := object.Body{Reader: io.LimitReader(rand.Reader, int64(sizeBytes)), SizeBytes: int64(sizeBytes)}
	_, err := r.Objects.Put(r.bucket, []byte(key), &object.PutRequest{Body: body})
	r.check(err)
}

func (r *rig) drain() {
	for taken := 1; taken > 0; {
		var err error
		taken, err = r.round(r.t.Context())
		r.check(err)
	}
	r.check(scan(r.store, []byte("qe"), []byte("qu"), func(key, _ []byte) (bool, error) {
		if key[1] == 'e' || key[1] == 't' {
			return false, fmt.Errorf("%q is left in the outbox", key)
		}
		return true, nil
	}))
}

func TestAKeysEventsKeepTheirOrderWhateverTheClockDoes(t *testing.T) {
	for _, events := range []string{"s3:ObjectCreated:* s3:ObjectRemoved:*", "s3:ObjectCreated:Put"} {
		r, random := newRig(t, events), mathrand.New(mathrand.NewPCG(1, 2))
		want, exists := map[string][]string{}, map[string]bool{}
		r.refuse = func(it *item) error {
			if (it.stamp+uint64(r.clock.Unix()))%3 == 0 {
				return errors.New("throttled")
			}
			return nil
		}
		for n := 1; n <= 300; n++ {
			r.clock = r.clock.Add(time.Duration(random.IntN(9)-4) * time.Second)
			switch key, step := fmt.Sprint(random.IntN(4)), random.IntN(8); {
			case step == 0:
				_, _ = r.round(t.Context())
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
	r.clock = r.clock.Add(time.Hour)
	r.put("key", 2)
	r.cursor, r.sweptAt = uint64(r.clock.Add(-time.Second).UnixNano()), r.clock
	r.check(r.take(r.clock, 1)) // As in a full round, the count gives nothing away.
	if len(r.items) != 2 || r.items[0].SizeBytes != 1 {
		t.Fatalf("took %+v", r.items)
	}
}

func TestOnlyOneOfTwoWorkersRemovesAnEntry(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.put("key", 1)
	rival := *r.worker
	rival.link = &link{endpoint: r.link.endpoint, lanes: 1, send: func(ctx context.Context, _ *item) error {
		_, err := r.round(ctx)
		return err
	}}
	_, err := rival.round(t.Context())
	if backlog, _ := r.store.Counters(r.id.StateKey()); err == nil || backlog[0] != 0 {
		t.Fatalf("the slower worker got %v, and left a backlog of %d", err, backlog[0])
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
