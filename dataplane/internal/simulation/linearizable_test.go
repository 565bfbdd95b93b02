package simulation

import (
	"crypto/md5"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
)

// etags is the state of the contended keys. "" is no object.
type etags [3]string

type verb int

const (
	verbPut verb = iota
	verbDelete
	verbGet
	verbList
)

// call is a request. A conditional one requires the key to hold ifETag.
type call struct {
	verb         verb
	key          int
	etag, ifETag string
	conditional  bool
}

// answer has in seen the MD5 of the bytes that a GET read, or a listing's ETags.
type answer struct {
	refused bool
	seen    etags
}

// bucketModel is not partitioned by key, since a listing sees all at one moment.
func bucketModel() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return etags{} },
		Step: func(state, input, output any) (bool, any) {
			s, c, a := state.(etags), input.(call), output.(answer)
			switch {
			case c.verb == verbList:
				return a.seen == s, s
			case c.verb == verbGet:
				return a.seen[c.key] == s[c.key], s
			case c.conditional && s[c.key] != c.ifETag:
				return a.refused, s
			}
			s[c.key] = c.etag
			return !a.refused, s
		},
	}
}

// client makes one request at a time, and bases conditions on what it last saw.
type client struct {
	*world
	rng  *rand.Rand
	last etags
}

func (cl *client) draw() (c call, body *content) {
	c = call{verb: pick(cl.rng, verbPut, verbPut, verbPut, verbDelete, verbGet, verbGet, verbList), key: cl.rng.IntN(len(etags{}))}
	c.ifETag = cl.last[c.key]
	c.conditional = cl.rng.IntN(2) == 0 && (c.verb == verbPut || c.verb == verbDelete && c.ifETag != "")
	if c.verb == verbPut {
		data := noise()[cl.rng.IntN(1<<20):][:pick(cl.rng, 16, 3000, 20_000, 40_000)]
		body = &content{data, fmt.Sprintf("%x", md5.Sum(data))}
		c.etag = body.etag
	}
	return c, body
}

func (cl *client) send(c call, body *content) (a answer, err error) {
	objects, key := cl.engine.Objects, []byte(strconv.Itoa(c.key))
	var match object.Match
	if c.conditional && c.ifETag == "" {
		match.IfNoneMatch = []byte("*")
	} else if c.conditional {
		match.IfMatch = []byte(c.ifETag)
	}
	switch c.verb {
	case verbPut:
		_, err = objects.Put(cl.bucket, key, &object.PutRequest{Body: bodyOf(body), Match: match})
	case verbDelete:
		err = objects.Delete(cl.bucket, key, match)
	case verbGet:
		var o object.Object
		if err = objects.Open(cl.bucket, key, &object.ReadRequest{}, &o); err == nil {
			sum := md5.New()
			_, err = o.WriteTo(sum)
			a.seen[c.key], err = fmt.Sprintf("%x", sum.Sum(nil)), errors.Join(err, o.Close())
		}
		cl.last[c.key] = a.seen[c.key]
	case verbList:
		_, err = objects.List(cl.bucket, object.Query{Limit: object.MaxEntries}, func(e *object.Entry) { a.seen[e.Key[0]-'0'] = etagOf(e.ETag) })
		cl.last = a.seen
	}
	if errors.Is(err, object.ErrNoSuchKey) || errors.Is(err, object.ErrPreconditionFailed) {
		a.refused, err = true, nil
	}
	return a, err
}

// contend records what clients see while the engine reclaims and compacts, and
// scrubs, mends and rebuilds a drive that is damaged under them.
func contend(t *testing.T, seed uint64) (history []porcupine.Operation) {
	t.Helper()
	const clients, callsEach = 6, 80
	var clock atomic.Int64
	err := play(seed, func(w *world) {
		w.scheme, w.background = erasure.Scheme{Data: 2, Parity: 2}, true
		w.begin(1)
		w.disk.CutAt(0)
		w.heal()
		var running sync.WaitGroup
		for id := range clients {
			cl := &client{world: w, rng: rand.New(rand.NewPCG(seed, uint64(id)+1))}
			running.Go(func() {
				for i := range callsEach {
					if id == 0 && i == callsEach/4 {
						w.rot(w.dirs[0], inSegments)
						w.engine.Upkeep.StartScrub()
					} else if id == 0 && i == callsEach/2 {
						w.disk.Drive(w.dirs[0]).Wipe()
					}
					c, body := cl.draw()
					began := clock.Add(1)
					a, err := cl.send(c, body)
					op := porcupine.Operation{ClientId: id, Input: c, Call: began, Output: a, Return: clock.Add(1)}
					w.check(err)
					w.locked(func() { history = append(history, op) })
				}
			})
		}
		running.Wait()
	})
	if err != nil {
		t.Fatal(err)
	}
	return history
}

func TestConcurrentRequestsAreLinearizable(t *testing.T) {
	var overlaps, granted, refused int
	for seed := range uint64(12) {
		history := contend(t, seed+1)
		if verdict := porcupine.CheckOperationsTimeout(bucketModel(), history, patience); verdict != porcupine.Ok {
			t.Fatalf("seed %d: the verdict is %v on %+v", seed+1, verdict, history)
		}
		for _, op := range history {
			if op.Return > op.Call+1 {
				overlaps++
			}
			if conditional := op.Input.(call).conditional; conditional && op.Output.(answer).refused {
				refused++
			} else if conditional {
				granted++
			}
		}
	}
	if overlaps == 0 || granted == 0 || refused == 0 {
		t.Errorf("the histories prove little: %d calls overlap, %d conditions held and %d did not", overlaps, granted, refused)
	}
}

func TestCheckerRejectsDoctoredHistories(t *testing.T) {
	history := contend(t, 1)
	oldest := history[slices.IndexFunc(history, func(op porcupine.Operation) bool {
		return op.Input.(call).verb == verbPut && !op.Output.(answer).refused
	})].Input.(call)
	var stale etags
	stale[oldest.key] = oldest.etag
	type exchange struct {
		call   call
		answer answer
	}
	// Each ending follows a write of "new" to the key, after all other calls.
	for name, ending := range map[string]struct {
		exchange
		want porcupine.CheckResult
	}{
		"honest refusal":   {exchange{call{verb: verbPut, key: oldest.key, conditional: true}, answer{refused: true}}, porcupine.Ok},
		"stale read":       {exchange{call{verb: verbGet, key: oldest.key}, answer{seen: stale}}, porcupine.Illegal},
		"lost write":       {exchange{call{verb: verbGet, key: oldest.key}, answer{}}, porcupine.Illegal},
		"stale listing":    {exchange{call{verb: verbList}, answer{seen: stale}}, porcupine.Illegal},
		"second creation":  {exchange{call{verb: verbPut, key: oldest.key, conditional: true}, answer{}}, porcupine.Illegal},
		"needless refusal": {exchange{call{verb: verbDelete, key: oldest.key, conditional: true, ifETag: "new"}, answer{refused: true}}, porcupine.Illegal},
	} {
		end := int64(2 * len(history))
		doctored := append(slices.Clone(history),
			porcupine.Operation{Input: call{verb: verbPut, key: oldest.key, etag: "new"}, Output: answer{}, Call: end + 1, Return: end + 2},
			porcupine.Operation{Input: ending.call, Output: ending.answer, Call: end + 3, Return: end + 4})
		if got := porcupine.CheckOperationsTimeout(bucketModel(), doctored, patience); got != ending.want {
			t.Errorf("%s: the verdict is %v, not %v", name, got, ending.want)
		}
	}
}
