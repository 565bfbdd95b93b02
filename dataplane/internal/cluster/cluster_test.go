package cluster

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

// rig is a cluster whose time passes only in rounds.
type rig struct {
	t      *testing.T
	store  meta.Store
	now    time.Time
	outage atomic.Bool
	// cut is a node that reaches no other.
	cut uuid.UUID
	// readOnly is a node that is started so.
	readOnly uuid.UUID
}

type node struct {
	*Member
	// led receives each run of the job.
	led chan leading
}

type leading struct {
	ctx    context.Context
	fenced meta.Store
}

type failingStore struct {
	meta.Store
	down *atomic.Bool
}

func (s failingStore) Scan(lower, upper []byte) (meta.Iterator, error) {
	if s.down.Load() {
		return nil, meta.ErrUnavailable
	}
	return s.Store.Scan(lower, upper)
}

func newRig(t *testing.T) *rig { return &rig{t: t, store: metatest.Open(t)} }

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// try starts a process. The others go on beating while it waits.
func (r *rig) try(number byte, host string, others ...*node) (*node, error) {
	self := Node{ID: uuid.UUID{number}, Address: host + ":1", Host: host, Drives: []Drive{{ID: uuid.UUID{1, number}, Dir: "/d"}}}
	m, err := Join(Config{
		Store: failingStore{r.store, &r.outage}, Self: func() Node { return self }, OnView: func(*View, *Session) {}, ReadOnly: self.ID == r.readOnly,
		Reaches: func(other uuid.UUID) bool { return other != r.cut && self.ID != r.cut },
		Now:     func() time.Time { return r.now }, Sleep: func(d time.Duration) { r.pass(d, others...) }, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return nil, err
	}
	n := &node{m, make(chan leading, 16)}
	m.Lead("job", func(ctx context.Context, fenced meta.Store) { n.led <- leading{ctx, fenced}; <-ctx.Done() })
	r.t.Cleanup(m.StopJobs)
	return n, nil
}

func (r *rig) join(number byte) *node {
	r.t.Helper()
	n, err := r.try(number, "host")
	r.must(err)
	return n
}

// pass lets time go by, in which only the given nodes run.
func (r *rig) pass(d time.Duration, nodes ...*node) {
	r.t.Helper()
	for ; d > 0; d -= Interval {
		r.now = r.now.Add(Interval)
		for _, n := range nodes {
			if err := n.Round(); (err != nil) != r.outage.Load() {
				r.t.Fatalf("a round gave %v", err)
			}
		}
	}
}

func (r *rig) view() *View {
	v, err := Read(r.store)
	r.must(err)
	return v
}

func write(store meta.Store) error {
	return meta.Update(store, func(tx *meta.Txn) error { tx.Put([]byte("key"), []byte("value")); return nil })
}

func TestAPausedHoldersCommitIsRefusedAndItRejoinsByItself(t *testing.T) {
	r := newRig(t)
	a, b := r.join(1), r.join(2)
	r.pass(time.Second, a, b)
	old, session := <-a.led, r.view().Sessions[a.id].ID
	r.must(write(old.fenced))

	r.pass(Lifetime-time.Second, b)
	r.must(write(old.fenced))
	r.pass(3*time.Second, b)
	r.must(write((<-b.led).fenced))
	if err := write(old.fenced); !errors.Is(err, ErrFenced) || !errors.Is(err, meta.ErrUnavailable) || old.ctx.Err() == nil {
		t.Fatalf("the old holder's commit gave %v, and its context %v", err, old.ctx.Err())
	}

	r.pass(time.Second, a, b)
	if v := r.view(); a.Fault() != nil || v.Sessions[a.id].ID == session || v.Holder("job") != b.id {
		t.Fatalf("after its return: fault %v, holder %s", a.Fault(), v.Holder("job"))
	}
}

func TestAnOutageOfTheDatabaseEndsNoSession(t *testing.T) {
	r := newRig(t)
	a, b := r.join(1), r.join(2)
	r.pass(time.Second, a, b)
	session := r.view().Sessions[b.id].ID
	r.outage.Store(true)
	if r.pass(time.Minute, a, b); a.Fault() == nil {
		t.Error("a node without the database is ready")
	}
	r.outage.Store(false)
	r.pass(Lifetime+2*time.Second, a) // The other finds the database later.
	r.pass(time.Second, a, b)
	if v := r.view(); v.Sessions[b.id].ID != session || v.Holder("job") != a.id || a.Fault() != nil {
		t.Errorf("the outage changed the session or the holder; fault %v", a.Fault())
	}
}

func TestAPausedNodeDoesNotTakeTheOthersForSilent(t *testing.T) {
	r := newRig(t)
	a, b := r.join(1), r.join(2)
	r.pass(time.Second, b, a)
	r.pass(time.Hour)
	if r.pass(Interval, a); r.view().Sessions[b.id] == nil {
		t.Error("one round ended a session")
	}
}

func TestACleanStopFreesTheLeaseAtOnce(t *testing.T) {
	r := newRig(t)
	a, b := r.join(1), r.join(2)
	r.pass(time.Second, a, b)
	r.must(a.Leave())
	if r.pass(Interval, b); r.view().Holder("job") != b.id || r.view().Sessions[a.id] != nil {
		t.Error("the session or the lease has outlived the stop")
	}
}

func TestACutOffNodeGivesUpItsLeaseAndThenItsSession(t *testing.T) {
	r := newRig(t)
	a, b, c := r.join(1), r.join(2), r.join(3)
	r.pass(time.Second, a, b, c)
	old := <-a.led
	r.cut = a.id
	if r.pass(Interval, a); !errors.Is(write(old.fenced), ErrFenced) {
		t.Error("it can still commit under the lease")
	}
	r.pass(time.Minute, a, b, c)
	if v := r.view(); v.Sessions[a.id] != nil || !errors.Is(a.Fault(), ErrCutOff) || !slices.Contains([]uuid.UUID{b.id, c.id}, v.Holder("job")) {
		t.Fatalf("fault %v, holder %s", a.Fault(), v.Holder("job"))
	}
	r.cut = uuid.Nil
	r.pass(Interval, a, b, c)
	r.must(a.Fault())
}

func TestTheSurvivorOfAMajorityKeepsItsSessionAndLeads(t *testing.T) {
	r := newRig(t)
	_, _, c := r.join(1), r.join(2), r.join(3)
	session := r.view().Sessions[c.id].ID
	r.cut = c.id
	if r.pass(time.Minute, c); r.view().Sessions[c.id].ID != session || r.view().Holder("job") != c.id {
		t.Error("it took dead nodes for a majority")
	}
}

func TestASecondProcessIsRefusedWhileTheFirstBeats(t *testing.T) {
	r := newRig(t)
	first := r.join(1)
	if _, err := r.try(1, "elsewhere", first); !errors.Is(err, errTwin) || r.view().Node(first.id).Host != "host" {
		t.Fatalf("a twin got %v", err)
	}
	second, err := r.try(1, "elsewhere")
	r.must(err)
	if r.pass(time.Minute, first, second); second.Fault() != nil || !errors.Is(first.Fault(), errTwin) || !errors.Is(write((<-first.led).fenced), ErrFenced) {
		t.Errorf("the first has %v, and the second %v", first.Fault(), second.Fault())
	}
}

func TestARestartInPlaceDoesNotWait(t *testing.T) {
	r := newRig(t)
	r.join(1)
	if r.join(1); !r.now.IsZero() {
		t.Error("it waited for its own old session")
	}
}

func TestARemovedNodeIsFencedAndRejoinsOnlyToBeDrained(t *testing.T) {
	r := newRig(t)
	a, b := r.join(1), r.join(2)
	r.pass(time.Second, a, b)
	old := <-a.led
	r.must(Remove(r.store, a.id))
	r.pass(time.Second, a, b)
	if _, err := r.try(1, "host"); !errors.Is(err, ErrRemoved) || !errors.Is(a.Fault(), ErrRemoved) || !errors.Is(write(old.fenced), ErrFenced) {
		t.Errorf("a restart got %v, and the running process %v", err, a.Fault())
	}
	if c := r.join(3); r.view().Node(c.id).Number == r.view().Node(b.id).Number {
		t.Error("two members have one number")
	}
	r.must(Register(r.store, Node{ID: a.id, Drives: []Drive{{Draining: true}}}))
	if n := r.view().Node(a.id); n.Removed || n.Number != 2 {
		t.Errorf("it returned as %+v, and its old number is another's", n)
	}
}

func TestAReadOnlyNodeLeadsOnlyWhileItIsAlone(t *testing.T) {
	r := newRig(t)
	r.readOnly = uuid.UUID{1}
	a := r.join(1)
	if r.pass(time.Second, a); r.view().Holder("job") != a.id {
		t.Error("no node leads, so none would survey")
	}
	b := r.join(2)
	for _, wait := range []time.Duration{2 * Lifetime, 2 * spreadAfter} {
		if r.pass(wait, a, b); r.view().Holder("job") != b.id {
			t.Errorf("after %v the holder is %s", wait, r.view().Holder("job"))
		}
	}
}

func TestLeasesSpreadOverSteadyNodes(t *testing.T) {
	r := newRig(t)
	idle := func(ctx context.Context, _ meta.Store) { <-ctx.Done() }
	a := r.join(1)
	a.Lead("second", idle)
	r.pass(time.Second, a)
	b := r.join(2)
	b.Lead("second", idle)
	if r.pass(spreadAfter+Lifetime, a, b); r.view().Holder("job") != a.id || r.view().Holder("second") != b.id {
		t.Errorf("the first node holds %v", r.view().Leases(a.id))
	}
}

func TestAdmitNamesWhatDiffersAndStoresNoSecret(t *testing.T) {
	r, scheme := newRig(t), erasure.Scheme{Data: 4, Parity: 2}
	own := Secrets{"the secret of the cluster", "access", "the secret key"}
	_, err := Found(r.store, uuid.New(), scheme)
	r.must(errors.Join(err, Admit(r.store, scheme, own), Admit(r.store, erasure.Scheme{}, own)))
	other := Secrets{"another cluster's secret", own.AccessKey, own.SecretKey}
	for want, err := range map[string]error{
		"scheme is 4+2":    Admit(r.store, erasure.Scheme{Data: 2, Parity: 1}, own),
		"cluster secret":   Admit(r.store, scheme, other),
		"root credentials": Admit(r.store, scheme, Secrets{own.Cluster, own.AccessKey, "another"}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	if record, err := r.store.Get(nil, DeploymentKey()); err != nil || bytes.Contains(record, []byte("the secret")) {
		t.Errorf("stored %s (%v)", record, err)
	}
	r.must(errors.Join(ForgetSecrets(r.store), Admit(r.store, scheme, other)))
}
