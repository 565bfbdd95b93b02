package endurance

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// keysPerClient keeps a client's listing on one page.
const keysPerClient = 100

// version is what a key holds. The zero version is no object.
type version struct {
	seed      string
	sizeBytes int
}

func (v version) exists() bool { return v.seed != "" }
func (v version) data() []byte { return harness.Bytes(v.seed, v.sizeBytes) }

// keyState is what a key may hold: its last acknowledged version, or one whose
// request got no answer.
type keyState struct {
	acknowledged version
	unanswered   []version
	// changed is set until the key has been checked.
	changed bool
}

// client is the only writer of its keys, and so knows what they must hold.
type client struct {
	session
	bucket, prefix string
	random         *rand.Rand
	keys           [keysPerClient]keyState
	sentBytes      int64
}

func (c *client) path(key int) string { return fmt.Sprintf("/%s/%s%03d", c.bucket, c.prefix, key) }

func (c *client) newVersion(minBytes, maxBytes int) version {
	v := version{fmt.Sprint(c.random.Uint64()), minBytes + c.random.IntN(maxBytes-minBytes+1)}
	c.sentBytes += int64(v.sizeBytes)
	return v
}

// step changes a random key.
func (c *client) step() error {
	key := c.random.IntN(keysPerClient)
	switch choice := c.random.IntN(100); {
	case choice < 2:
		return c.put(key, c.newVersion(0, 0))
	case choice < 45:
		return c.put(key, c.newVersion(1, harness.SmallObjectBytes))
	case choice < 65:
		return c.put(key, c.newVersion(harness.SmallObjectBytes, mib))
	case choice < 70:
		return c.put(key, c.newVersion(mib, 3*mib))
	case choice < 78:
		return c.putInParts(key, c.newVersion(1, mib/2))
	case choice < 80:
		return c.putInParts(key, c.newVersion(5*mib+1, 6*mib))
	}
	return c.commit(key, version{}, wire.Request{Method: "DELETE", Path: c.path(key)}, 204)
}

func (c *client) put(key int, v version) error {
	return c.commit(key, v, wire.Request{Method: "PUT", Path: c.path(key), Body: v.data()}, 200)
}

func (c *client) putInParts(key int, v version) error {
	c.keys[key].changed = true // Parts alone must leave it as it is.
	complete, err := c.sendParts(c.path(key), v.data())
	if err != nil {
		return err
	}
	return c.commit(key, v, complete, 200)
}

// commit sends the request that makes a key hold v.
func (c *client) commit(key int, v version, r wire.Request, status int) error {
	state := &c.keys[key]
	state.unanswered, state.changed = append(state.unanswered, v), true
	_, err := c.do(r, status)
	if err == nil {
		state.acknowledged, state.unanswered = v, nil
	}
	return err
}

// check reads a key. What it finds there must stay from then on.
func (c *client) check(key int) error {
	answer, err := c.do(wire.Request{Method: "GET", Path: c.path(key)}, 200, 404)
	if err != nil {
		return err
	}
	state := &c.keys[key]
	for _, v := range append(state.unanswered, state.acknowledged) {
		if v.exists() == (answer.Status == 200) && (!v.exists() || bytes.Equal(answer.Body, v.data())) {
			*state = keyState{acknowledged: v}
			return nil
		}
	}
	return fmt.Errorf("%s answers %d with %d bytes, which fits nothing of %+v", c.path(key), answer.Status, len(answer.Body), *state)
}

func (c *client) checkChanged() error {
	for key := range c.keys {
		if c.keys[key].changed {
			if err := c.check(key); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkAll reads every key, and compares the listing with what it found.
func (c *client) checkAll() error {
	var want, listed []string
	for key := range c.keys {
		if err := c.check(key); err != nil {
			return err
		}
		if c.keys[key].acknowledged.exists() {
			want = append(want, c.path(key))
		}
	}
	answer, err := c.do(wire.Request{Method: "GET", Path: "/" + c.bucket, Query: "prefix=" + c.prefix}, 200)
	for _, rest := range strings.Split(string(answer.Body), "<Key>")[1:] {
		key, _, _ := strings.Cut(rest, "<")
		listed = append(listed, "/"+c.bucket+"/"+key)
	}
	if err == nil && !slices.Equal(listed, want) {
		err = fmt.Errorf("the listing has %q, want %q", listed, want)
	}
	return err
}

// crowd is the clients of one bucket.
type crowd struct {
	server  *harness.Server
	clients []*client
}

func newCrowd(t *testing.T, server *harness.Server, size int) crowd {
	c, bucket := crowd{server: server}, server.NewBucket(t)
	for i := range size {
		c.clients = append(c.clients, &client{bucket: bucket, prefix: fmt.Sprintf("c%d-", i), random: rand.New(rand.NewPCG(*seed, uint64(i)))})
	}
	return c
}

// run calls work for all clients at once, on new connections.
func (c crowd) run(work func(*client) error) error {
	errs := make([]error, len(c.clients))
	var running sync.WaitGroup
	for i, each := range c.clients {
		each.Client = c.server.Wire()
		running.Go(func() {
			defer each.hangUp()
			errs[i] = work(each)
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

func (c crowd) mustRun(t *testing.T, what string, work func(*client) error) {
	t.Helper()
	if err := c.run(work); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}
