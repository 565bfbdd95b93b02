package ilm_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"hash/crc64"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

var seeds = flag.Uint64("seeds", 2, "how many seeds drive a cloud pool")

// Each key is written once in each round. Its data names both, so that the pool can tell what it gets.
const rounds = 3

var writeInData = regexp.MustCompile(`<(\w+) (\d)>`)

type write struct {
	key   string
	round int
}

func (w write) data() []byte { return fmt.Appendf(nil, "<%s %d>", w.key, w.round) }

// farPool treats a key as its name says. Until they are mended, the uploads and deletes of "broken"
// keys fail, and those of "stalled" ones get no answer. The seed picks the faults of "erratic" keys.
type farPool struct {
	stripetest.Cloud
	seed uint64
	// overwritten has a channel for each round, which is closed once its writes have been replaced.
	overwritten                  [rounds]chan struct{}
	uploadsMended, deletesMended chan struct{}

	mu      sync.Mutex
	uploads map[write]int
	stored  map[string]write
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func await(ctx context.Context, c chan struct{}) {
	select {
	case <-c:
	case <-ctx.Done():
	}
}

// pick returns one of n numbers, which depends on the seed and the write but not on the order of calls.
func (p *farPool) pick(w write, n int) int {
	return rand.New(rand.NewPCG(p.seed, crc64.Checksum(w.data(), crc64.MakeTable(crc64.ECMA)))).IntN(n)
}

func (p *farPool) Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error {
	data, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	var w write // The pool's own test names no key.
	if match := writeInData.FindSubmatch(data); match != nil {
		w = write{string(match[1]), int(match[2][0] - '0')}
	}
	p.mu.Lock()
	p.uploads[w]++
	first := p.uploads[w] == 1
	p.mu.Unlock()

	var answer error
	switch erratic := first && strings.HasPrefix(w.key, "erratic"); {
	case isClosed(p.uploadsMended):
	case strings.HasPrefix(w.key, "stalled") && first:
		await(ctx, p.uploadsMended)
	case strings.HasPrefix(w.key, "stalled"), strings.HasPrefix(w.key, "broken") && p.pick(w, 2) == 0, erratic && p.pick(w, 3) == 0:
		return cloud.ErrUnavailable
	case strings.HasPrefix(w.key, "broken"), erratic && p.pick(w, 3) == 1:
		answer = cloud.ErrUnavailable // The object is stored, and the reply is lost.
	case erratic:
		await(ctx, p.overwritten[w.round])
	}
	if err := p.Cloud.Put(ctx, name, bytes.NewReader(data), sizeBytes); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stored[name] = w
	return answer
}

func (p *farPool) Delete(ctx context.Context, name string) error {
	p.mu.Lock()
	w := p.stored[name]
	p.mu.Unlock()
	switch {
	case isClosed(p.deletesMended):
	case strings.HasPrefix(w.key, "stalled") && w.round == 0:
		await(ctx, p.deletesMended)
	case strings.HasPrefix(w.key, "broken"), strings.HasPrefix(w.key, "erratic") && p.pick(w, 2) == 0:
		return cloud.ErrUnavailable
	}
	if err := p.Cloud.Delete(ctx, name); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.stored, name)
	return nil
}

func (p *farPool) wasSent(w write) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.uploads[w] > 0
}

// holdsOnlyLast reports whether the pool has one object of a key, which is its last write.
func (p *farPool) holdsOnlyLast(key string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	var held []int
	for _, w := range p.stored {
		if w.key == key {
			held = append(held, w.round)
		}
	}
	return slices.Equal(held, []int{rounds - 1})
}

func (r *rig) isInPool(key string) bool {
	answer, err := r.ILM.Simulate(ilm.Question{Bucket: "bucket", Key: key})
	r.check(err)
	return strings.Contains(answer.Text, "Stored as: cloud pool \"picky\"\n")
}

func numbered(kind string, count int) (keys []string) {
	for i := range count {
		keys = append(keys, fmt.Sprint(kind, i))
	}
	return keys
}

func all(keys []string, holds func(string) bool) bool {
	return !slices.ContainsFunc(keys, func(key string) bool { return !holds(key) })
}

func TestAPoolThatFailsStallsAndAnswersLateLosesNothingAndServesHealthyKeys(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			driveFarPool(t, seed)
		})
	}
}

func driveFarPool(t *testing.T, seed uint64) {
	r, random := newRig(t, meta.Settings{}), rand.New(rand.NewPCG(seed, 0))
	pool := &farPool{
		seed: seed, uploadsMended: make(chan struct{}), deletesMended: make(chan struct{}),
		uploads: map[write]int{}, stored: map[string]write{},
	}
	for i := range pool.overwritten {
		pool.overwritten[i] = make(chan struct{})
	}
	r.picky = pool
	r.check(r.ILM.SetCloudPool(t.Context(), "picky", remote.PoolConfig{Bucket: "picky"}, false))
	r.activate("place = [{ cloud = 'picky' }]")
	r.after(time.Second)

	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { r.ILM.Run(ctx, r.Upkeep.Pace) })

	// At most seven moves wait at once, of the eight that may run.
	healthy := numbered("healthy", 8)
	keys := slices.Concat(healthy, numbered("broken", 20), numbered("erratic", 4), numbered("stalled", 1))
	for round := range rounds {
		random.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		for _, key := range keys {
			data := write{key, round}.data()
			r.put(key, object.PutRequest{Body: object.Body{Reader: bytes.NewReader(data), SizeBytes: int64(len(data))}})
		}
		if round > 0 {
			close(pool.overwritten[round-1])
		}
		counterpart.Eventually(t, "healthy keys to move, and the others to be tried", func() bool {
			return all(healthy, r.isInPool) && all(keys, func(key string) bool { return pool.wasSent(write{key, round}) })
		})
	}

	close(pool.overwritten[rounds-1])
	close(pool.uploadsMended)
	counterpart.Eventually(t, "every key to move", func() bool { r.ILM.StartPass(); return all(keys, r.isInPool) })
	cancel()
	running.Wait()

	cleaned := func(keys []string) func() bool {
		return func() bool {
			r.nanos.Add(int64(time.Hour))
			_, err := r.Stripes.Reclaim(atOnce)
			r.check(err)
			return all(keys, pool.holdsOnlyLast)
		}
	}
	counterpart.Eventually(t, "the old objects of healthy keys to be deleted", cleaned(healthy))
	close(pool.deletesMended)
	counterpart.Eventually(t, "all old objects to be deleted", cleaned(keys))
	for _, key := range keys {
		r.wantBytes(r.open(key), write{key, rounds - 1}.data())
	}
}
