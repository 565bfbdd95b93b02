//go:build cluster

package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	clientsPerNode = 2
	// Few keys are in use at a time, so that the nodes race for them.
	hotKeys = 4
	// A key is left as it is after so many operations, or so many writes without
	// an answer. That bounds the checker's search, and leaves objects of every age
	// to be read at the end.
	operationsPerKey, unansweredPerKey = 60, 4
	// pace leaves the cores to the nodes' own work, and spares a dead port.
	pace = 20 * time.Millisecond
)

func allKinds() []kind { return []kind{smallPut, stripedPut, conditionalPut, get, list, remove} }

// hotKey is a key in use, and the value last seen in it.
type hotKey struct {
	name, seen             string
	operations, unanswered int
}

// load keeps clients at work on every node, and records what they see.
type load struct {
	*cluster
	clients []wire.Client
	start   time.Time
	stop    func()

	mu       sync.Mutex
	history  []operation
	hot      [hotKeys]hotKey
	keys     []string
	wrong    []error
	failures map[int]error // the latest, by node
}

func (c *cluster) startLoad() *load {
	l := &load{cluster: c, start: time.Now(), failures: map[int]error{}}
	for i := range l.hot {
		l.replaceKey(i)
	}
	for _, node := range c.nodes {
		l.clients = append(l.clients, node.Wire())
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range len(c.nodes) * clientsPerNode {
		random := rand.New(rand.NewPCG(*seed, uint64(i)))
		running.Go(func() {
			for tick := time.Tick(pace); ctx.Err() == nil; <-tick {
				l.step(i/clientsPerNode, random)
			}
		})
	}
	l.stop = func() { cancel(); running.Wait() }
	c.t.Cleanup(l.stop)
	return l
}

func (l *load) now() int64 { return int64(time.Since(l.start)) }

func (l *load) replaceKey(slot int) {
	l.hot[slot] = hotKey{name: fmt.Sprintf("key%06d", len(l.keys))}
	l.keys = append(l.keys, l.hot[slot].name)
}

func (l *load) step(node int, random *rand.Rand) {
	kinds, slot := append(allKinds(), get, get, conditionalPut), random.IntN(hotKeys)
	l.mu.Lock()
	o := operation{kind: kinds[random.IntN(len(kinds))], key: l.hot[slot].name, node: node, expected: l.hot[slot].seen}
	l.mu.Unlock()
	var body []byte
	if !o.kind.reads() && o.kind != remove {
		sizeBytes := 16 + random.IntN(16*kib)
		if o.kind == stripedPut || o.kind == conditionalPut && random.IntN(4) == 0 {
			sizeBytes = harness.SmallObjectBytes + 1 + random.IntN(stripeBytes)
		}
		body = harness.Bytes(fmt.Sprint(random.Uint64()), sizeBytes)
		o.value = etagOf(body)
	}
	o, err := l.perform(o, body)

	l.mu.Lock()
	defer l.mu.Unlock()
	if key := &l.hot[slot]; key.name == o.key {
		if o.ended == never {
			key.unanswered++
		} else if err == nil && !o.rejected {
			key.operations, key.seen = key.operations+1, o.value
		}
		if key.operations >= operationsPerKey || key.unanswered >= unansweredPerKey {
			l.replaceKey(slot)
		}
	}
}

// perform sends an operation, and records it unless it cannot have told or changed anything.
func (l *load) perform(o operation, body []byte) (operation, error) {
	o.began = l.now()
	answer, err := try(l.clients[o.node], o.request(l.bucket, body))
	if o.ended = l.now(); err == nil {
		err = o.take(answer)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.failures[o.node] = fmt.Errorf("%s of %s through node %d at %v: %w", o.kind, o.key, o.node, time.Duration(o.began), err)
		if errors.Is(err, errAnswer) {
			l.wrong = append(l.wrong, l.failures[o.node])
		}
		if o.kind.reads() || errors.Is(err, errNotSent) {
			return o, err
		}
		o.ended = never
	}
	l.history = append(l.history, o)
	return o, err
}

// served waits until each of the nodes has served each kind of request from
// beginning to end, after this call.
func (l *load) served(phase string, nodes ...int) {
	l.t.Helper()
	began := l.now()
	for tick := time.Tick(50 * time.Millisecond); ; <-tick {
		waited := time.Duration(l.now() - began)
		missing, count := l.unserved(began, nodes)
		if missing == "" {
			l.t.Logf("%s: %d successful operations in %v", phase, count, waited.Round(time.Millisecond))
			return
		}
		if waited > patience {
			l.t.Fatalf("%s: %s", phase, missing)
		}
	}
}

func (l *load) unserved(since int64, nodes []int) (missing string, successes int) {
	const wanted = 4
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, node := range nodes {
		counts := map[kind]int{}
		for _, o := range l.history {
			if o.node == node && o.began > since && o.ended != never && !o.rejected {
				counts[o.kind]++
				successes++
			}
		}
		for _, k := range allKinds() {
			if counts[k] < wanted {
				missing = fmt.Sprintf("node %d lacks a successful %s among %v; its last failure: %v", node, k, counts, l.failures[node])
			}
		}
	}
	return missing, successes
}

// awaitFailure waits until a request through the node fails, after this call.
func (l *load) awaitFailure(node int) {
	l.t.Helper()
	taken := func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		defer delete(l.failures, node)
		return l.failures[node] != nil
	}
	taken()
	l.await(fmt.Sprintf("node %d to feel the fault", node), taken)
}

// wantNoFailures fails the test if a request through one of the nodes has failed
// since the last call.
func (l *load) wantNoFailures(phase string, nodes ...int) {
	l.t.Helper()
	l.mu.Lock()
	failures := maps.Clone(l.failures)
	clear(l.failures)
	l.mu.Unlock()
	for _, node := range nodes {
		if err := failures[node]; err != nil {
			l.t.Errorf("%s: %v", phase, err)
		}
	}
}

// verify ends the load, reads every key that it has used, and checks the
// history. A lost write shows as a last read that fits no order.
func (l *load) verify() {
	l.t.Helper()
	l.stop()
	for i, key := range l.keys {
		for _, k := range []kind{get, list} {
			if _, err := l.perform(operation{kind: k, key: key, node: i % len(l.clients)}, nil); err != nil {
				l.t.Errorf("the last %s of %s: %v", k, key, err)
			}
		}
	}
	if len(l.wrong) > 0 {
		l.t.Errorf("%d wrong answers, beginning with:\n%v", len(l.wrong), errors.Join(l.wrong[:min(5, len(l.wrong))]...))
	}
	harness.Check(l.t, linearizable(l.history))
	unanswered := slices.DeleteFunc(slices.Clone(l.history), func(o operation) bool { return o.ended != never })
	l.t.Logf("linearizable: %d operations on %d keys, %d of them unanswered writes", len(l.history), len(l.keys), len(unanswered))
}

func TestStaleReadPlantedInARealHistoryIsCaught(t *testing.T) {
	l := newCluster(t, 3).startLoad()
	l.served("without faults", 0, 1, 2)
	l.wantNoFailures("without faults", 0, 1, 2)
	l.verify()
	if err := linearizable(withStaleRead(t, l.history)); !errors.Is(err, errNotLinearizable) {
		t.Fatalf("the checker said %v", err)
	}
}
