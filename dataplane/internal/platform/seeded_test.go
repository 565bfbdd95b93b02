package platform

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds drive each kind of endpoint")

// write is a version as the far side sees it. The sizes of a key's versions count from 1.
type write struct {
	Key  string
	Size int
}

func eventWrites(body []byte) (writes []write) {
	var message struct {
		Records []struct{ S3 struct{ Object write } }
	}
	_ = json.Unmarshal(body, &message) // A message that cannot be read counts as lost.
	for _, record := range message.Records {
		writes = append(writes, record.S3.Object)
	}
	return writes
}

// farSide treats a key as its name says. "broken" keys fail and "stalled" ones get no answer, until
// mended is closed. A write of an "erratic" key meets up to two faults, which the seed picks.
type farSide struct {
	seed   uint64
	mended chan struct{}
	read   func(*http.Request, []byte) []write

	mu       sync.Mutex
	tries    map[write]uint64
	received []write
}

func (f *farSide) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	writes := f.read(r, body)
	has := func(prefix string) int {
		return slices.IndexFunc(writes, func(w write) bool { return strings.HasPrefix(w.Key, prefix) })
	}
	select {
	case <-f.mended:
	default:
		if has("stalled") >= 0 && len(writes) == 1 { // Keys that share a request cannot but wait for its answer.
			select {
			case <-f.mended:
			case <-r.Context().Done():
			}
		}
		if has("stalled") >= 0 || has("broken") >= 0 {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
	}
	fault := ""
	if i := has("erratic"); i >= 0 {
		fault = f.pickFault(writes[i])
	}
	switch fault {
	case "throttles":
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	case "acts late":
		time.Sleep(slowTime + linger)
	}
	f.mu.Lock()
	f.received = append(f.received, writes...)
	f.mu.Unlock()
	switch fault {
	case "acts, then hangs up":
		panic(http.ErrAbortHandler)
	case "acts, then fails late":
		time.Sleep(slowTime + linger)
		w.WriteHeader(http.StatusBadGateway)
	}
}

func (f *farSide) pickFault(w write) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.tries[w]++; f.tries[w] > 2 {
		return ""
	}
	faults := []string{"throttles", "acts late", "acts, then hangs up", "acts, then fails late", "", "", "", ""}
	var choice [32]byte
	copy(choice[:], fmt.Sprint(f.seed, w, f.tries[w]))
	return faults[rand.New(rand.NewChaCha8(choice)).IntN(len(faults))]
}

func (f *farSide) writes() []write {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.received)
}

// trial is an endpoint for which some keys are sick, until mend is called.
type trial struct {
	endpoint accounts.Endpoint
	sick     func(key string) bool
	mend     func()
	received func() []write
	// disturb, if set, is called between writes.
	disturb func(*rand.Rand)
}

func httpTrial(endpoint accounts.Endpoint, read func(*http.Request, []byte) []write) func(*testing.T, uint64) trial {
	return func(t *testing.T, seed uint64) trial {
		e := endpoint
		f := &farSide{seed: seed, mended: make(chan struct{}), read: read, tries: map[write]uint64{}}
		e.URI = counterpart.Serve(t, f.serve).URL
		sick := func(key string) bool { return strings.HasPrefix(key, "broken") || strings.HasPrefix(key, "stalled") }
		return trial{endpoint: e, sick: sick, mend: func() { close(f.mended) }, received: f.writes}
	}
}

// kafkaTrial has a partition without a leader, and brokers that stall and answer late.
func kafkaTrial(t *testing.T, _ uint64) trial {
	const stuck = "bucket/broken0"
	k := counterpart.NewKafka(t, "topic")
	return trial{
		endpoint: endpointFor("urn:site:kafka:::topic", k.URL), mend: k.LoseLeaderOf(stuck),
		sick: func(key string) bool { return k.SharePartition("bucket/"+key, stuck) },
		received: func() (writes []write) {
			for _, message := range k.Messages() {
				writes = append(writes, eventWrites(message.Body)...)
			}
			return writes
		},
		disturb: func(random *rand.Rand) {
			[]func(){k.Up, k.Stall, func() { k.Slow(time.Millisecond) }}[random.IntN(3)]()
			time.Sleep(time.Millisecond)
			k.Up()
		},
	}
}

func endpointFor(urn, uri string) accounts.Endpoint {
	return accounts.Endpoint{Endpoint: remote.Endpoint{URN: urn, URI: uri}}
}

func trials() map[string]func(*testing.T, uint64) trial {
	groups, grid := endpointFor(testURN, ""), signed(endpointFor("urn:site:s3:::copy", ""))
	groups.EventsPerRequest, grid.Grid = 7, true
	posted := func(_ *http.Request, body []byte) []write { return eventWrites(body) }
	return map[string]func(*testing.T, uint64) trial{
		"kafka":               kafkaTrial,
		"webhook":             httpTrial(endpointFor(testURN, ""), posted),
		"webhook with groups": httpTrial(groups, posted),
		"sns": httpTrial(signed(endpointFor("urn:site:sns:::topic", "")), func(_ *http.Request, body []byte) []write {
			form, _ := url.ParseQuery(string(body))
			return eventWrites([]byte(form.Get("Message")))
		}),
		"search": httpTrial(endpointFor("urn:site:es:::domain/objects/_doc", ""), func(_ *http.Request, body []byte) []write {
			var w write
			if json.Unmarshal(body, &w) != nil || w.Key == "" {
				return nil // It concerns the mapping.
			}
			return []write{w}
		}),
		"mirror": httpTrial(signed(endpointFor("urn:site:s3:::copy", "")), func(r *http.Request, body []byte) []write {
			return []write{{path.Base(r.URL.Path), len(body)}}
		}),
		"grid": httpTrial(grid, func(r *http.Request, body []byte) []write {
			return []write{{path.Base(r.URL.Path), len(body) - 4 - int(binary.BigEndian.Uint32(body))}}
		}),
	}
}

func TestEveryKindOfEndpointGetsAllInOrderWhileSickKeysHoldUpOnlyThemselves(t *testing.T) {
	// The trials mostly wait, so they run at once whatever -parallel says.
	for seed := range *seeds {
		var running sync.WaitGroup
		for kind, start := range trials() {
			running.Go(func() {
				t.Run(fmt.Sprintf("%s, seed %d", kind, seed), func(t *testing.T) { runTrial(t, start(t, seed), seed) })
			})
		}
		running.Wait()
	}
}

func runTrial(t *testing.T, tr trial, seed uint64) {
	r, random := openRig(t, meta.Settings{Versioning: meta.VersioningEnabled}, time.Now), rand.New(rand.NewPCG(seed, 0))
	tr.endpoint.TimeoutSeconds = 3600 // No timeout comes to the help of a key that waits behind a stalled one.
	r.route(tr.endpoint, "s3:ObjectCreated:*")
	r.Objects.OnQueued(r.Wake)
	written := map[string][]int{}
	writeSome := func() {
		for range 100 {
			// There are more stalled keys than a mirror has lanes.
			key := fmt.Sprint([]string{"healthy", "erratic", "broken", "stalled"}[random.IntN(4)], random.IntN(transferLanes+4))
			written[key] = append(written[key], len(written[key])+1)
			r.put(key, len(written[key]))
			if tr.disturb != nil {
				tr.disturb(random)
			}
		}
	}
	await := func(excused func(key string) bool) {
		counterpart.Eventually(t, "the writes to arrive", func() bool {
			got := map[string][]int{}
			for _, w := range tr.received() {
				got[w.Key] = slices.Compact(append(got[w.Key], w.Size)) // Only the last message may repeat.
			}
			complete := true
			for key, want := range written {
				if n := len(got[key]); n > len(want) || !slices.Equal(got[key], want[:n]) {
					t.Fatalf("%s arrived as %v", key, got[key])
				}
				complete = complete && (excused(key) || len(got[key]) == len(want))
			}
			return complete
		})
	}
	stop := r.runDispatcher()
	writeSome()
	await(tr.sick)
	stop()
	r.runDispatcher()
	writeSome()
	await(tr.sick)
	tr.mend()
	_, err := r.queue().Retry(Selection{All: true})
	r.check(err)
	counterpart.Eventually(t, "the backlog to go", func() bool { return r.backlog() == 0 })
	await(func(string) bool { return false })
	r.wantEmptyOutbox()
}

func (r *rig) runDispatcher() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx, r.store) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}
