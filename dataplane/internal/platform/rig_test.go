package platform

import (
	"context"
	"crypto/rand"
	"encoding/xml"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

const testURN = "urn:site:webhook:::hook"

// rig is a bucket, and a worker for its endpoint that the test moves step by step.
type rig struct {
	*worker
	t      *testing.T
	bucket *object.Bucket
	space  *fillable
	nanos  atomic.Int64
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

// openRig has no endpoint yet. Without a clock, time moves only by pass.
func openRig(t *testing.T, settings meta.Settings, now func() time.Time) *rig {
	r := &rig{t: t, sent: map[string][]string{}, refuse: func(*item) error { return nil }}
	r.pass(1_800_000_000 * time.Second)
	if now == nil {
		now = func() time.Time { return time.Unix(0, r.nanos.Load()) }
	}
	stripes, hashes := stripetest.Open(t), checksum.NewEngine(1)
	t.Cleanup(hashes.Close)
	r.space = &fillable{Store: stripes.Meta}
	keys, err := sse.OpenKeyring(stripes.Meta, sse.Masters{}, rand.Reader)
	r.check(err)
	registry, err := accounts.Open(accounts.Config{Meta: stripes.Meta, Keys: keys, Now: now, Random: rand.Reader})
	r.check(err)
	objects := object.New(object.Config{Meta: r.space, Stripes: stripes.Store, Hashes: hashes, Now: now, Random: rand.Reader})
	r.bucket, err = objects.CreateBucketAs("bucket", accounts.DefaultTenant, "", accounts.DefaultRegion, settings)
	r.check(err)
	r.worker = NewDispatcher(Config{objects, registry, now, slog.New(slog.DiscardHandler)}).newWorker(r.space, meta.QueueID{}, nil)
	t.Cleanup(func() { r.setLink(nil) })
	return r
}

// newRig notifies of some events, and records them in sent.
func newRig(t *testing.T, events string) *rig {
	r, endpoint := openRig(t, meta.Settings{}, nil), accounts.Endpoint{Endpoint: remote.Endpoint{URN: testURN, URI: "http://never-dialled.invalid"}}
	r.route(endpoint, events)
	r.link = &link{endpoint: endpoint, lanes: 4, groupSize: 1, send: r.note}
	return r
}

func signed(e accounts.Endpoint) accounts.Endpoint {
	e.AccessKey, e.SecretKey = counterpart.AccessKey, counterpart.SecretKey
	return e
}

// route has the bucket send to an endpoint of any kind. The bucket in hand stays the one
// from before, so each commit has to notice the configuration.
func (r *rig) route(e accounts.Endpoint, events string) {
	r.check(r.Accounts.SetEndpoint(accounts.DefaultTenant, e))
	r.id = meta.QueueOf(r.Accounts.AccountID(accounts.DefaultTenant), e.URN)
	rule := func(root, field string) []byte {
		return fmt.Appendf(nil, "<%s><Rule><Status>Enabled</Status><Destination><%s>%s</%[2]s></Destination></Rule></%[1]s>", root, field, e.URN)
	}
	switch {
	case strings.Contains(e.URN, ":s3:"):
		document := new(replicationDocument)
		r.check(xml.Unmarshal(rule("ReplicationConfiguration", "Bucket"), document))
		r.check(Configure(r.store, r.Objects, r.Accounts, r.bucket, meta.ReplicationDocument, document))
	case strings.Contains(e.URN, ":es:"):
		document := new(searchConfiguration)
		r.check(xml.Unmarshal(rule("MetadataNotificationConfiguration", "Urn"), document))
		r.check(Configure(r.store, r.Objects, r.Accounts, r.bucket, meta.SearchDocument, document))
	default:
		document := &notificationDocument{Topics: []topicConfiguration{{Topic: e.URN, Events: strings.Fields(events)}}}
		r.check(Configure(r.store, r.Objects, r.Accounts, r.bucket, meta.NotificationDocument, document))
	}
}

func (r *rig) note(_ context.Context, it *item) error {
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

func (r *rig) pass(d time.Duration) { r.nanos.Add(int64(d)) }

func (r *rig) queue() Queue { return Queue{r.store, r.id} }

func (r *rig) put(key string, sizeBytes int) {
	body := object.Body{Reader: io.LimitReader(rand.Reader, int64(sizeBytes)), SizeBytes: int64(sizeBytes)}
	_, err := r.Objects.Put(r.bucket, []byte(key), &object.PutRequest{Body: body})
	r.check(err)
}

func (r *rig) backlog() int64 {
	counters, err := r.store.Counters(r.id.StateKey())
	r.check(err)
	return counters[0]
}

// step makes a round, sends all that may go now, and commits the outcomes.
func (r *rig) step() {
	r.t.Helper()
	r.check(r.round(true))
	for r.launch(r.t.Context()); r.flights > 0; r.launch(r.t.Context()) {
		r.land(<-r.landed)
	}
	r.check(r.settle())
}

func (r *rig) drain() {
	r.t.Helper()
	for steps := 0; steps == 0 || r.backlog() > 0 && steps < 100; steps++ {
		r.pass(maxBackoff)
		r.step()
	}
	r.wantEmptyOutbox()
	if len(r.keys) > 0 || r.known != 0 || r.parkedKeys != 0 {
		r.t.Errorf("the worker still has %d keys, %d of them parked, and %d entries", len(r.keys), r.parkedKeys, r.known)
	}
}

func (r *rig) wantEmptyOutbox() {
	r.t.Helper()
	r.check(scan(r.store, []byte("qe"), []byte("qu"), func(key, _ []byte) (bool, error) {
		if key[1] != 'f' && key[1] != 's' {
			return false, fmt.Errorf("%q is left in the outbox", key)
		}
		return true, nil
	}))
}
