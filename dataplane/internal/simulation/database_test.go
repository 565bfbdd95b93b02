package simulation

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore"
)

// database stands for a cluster's PostgreSQL, whose server can be exchanged under a running node.
type database struct {
	mu     sync.Mutex
	server *pebblestore.Store
	// commitsLeft, if positive, is how many more commits it takes.
	commitsLeft int
	// standbyDead makes commits visible to reads, though none of them returns.
	standbyDead bool
}

var errDatabase = fmt.Errorf("%w: the database does not answer", meta.ErrUnavailable)

// newServer returns an empty server, or one that is loaded from a copy.
func (w *world) newServer(from []byte) *pebblestore.Store {
	files := simdisk.New(1)
	files.Drive("/db")
	server, err := pebblestore.Open(pebblestore.Config{FS: files, Drives: []pebblestore.Drive{{ID: uuid.New(), Dir: "/db"}}, Create: true, CacheBytes: 512 << 10})
	w.must(err)
	w.servers = append(w.servers, server)
	if from != nil {
		_, err = dump.Restore(server, bytes.NewReader(from))
		w.must(err)
	}
	return server
}

func (d *database) change(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func (d *database) current() (server *pebblestore.Store) {
	d.change(func() { server = d.server })
	return server
}

func (d *database) Get(dst, key []byte) ([]byte, error) { return d.current().Get(dst, key) }
func (d *database) Scan(lower, upper []byte) (meta.Iterator, error) {
	return d.current().Scan(lower, upper)
}
func (d *database) Counters(key []byte) (meta.Counters, error) { return d.current().Counters(key) }
func (d *database) Close() error                               { return nil }

func (d *database) Export(record func(key, value []byte) error, counter func([]byte, meta.Counters) error) error {
	return d.current().Export(record, counter)
}

func (d *database) Commit(b *meta.Batch) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.commitsLeft == 1 {
		return errDatabase
	}
	d.commitsLeft = max(0, d.commitsLeft-1)
	if err := d.server.Commit(b); err != nil || !d.standbyDead {
		return err
	}
	return errDatabase
}

// copyOf also runs then, before any further commit.
func (w *world) copyOf(d *database, then func()) []byte {
	var copied bytes.Buffer
	var err error
	d.change(func() {
		_, err = dump.Write(&copied, d.server)
		then()
	})
	w.must(err)
	return copied.Bytes()
}

// noPeers is the port of a node that stays alone.
type noPeers struct {
	closed chan struct{}
	once   sync.Once
}

func (l *noPeers) Accept() (net.Conn, error) { <-l.closed; return nil, net.ErrClosed }
func (l *noPeers) Close() error              { l.once.Do(func() { close(l.closed) }); return nil }
func (l *noPeers) Addr() net.Addr            { return &net.TCPAddr{} }

func (w *world) clusterConfig() *engine.ClusterConfig {
	if w.database == nil {
		return nil
	}
	return &engine.ClusterConfig{
		Store: w.database, Listener: &noPeers{closed: make(chan struct{})}, Address: "127.0.0.1:1", Warning: func() string { return "" },
		Secrets: cluster.Secrets{Cluster: "a secret for the simulation", AccessKey: "root", SecretKey: "root"},
	}
}

// liveInCluster migrates a node, and then has the operator meddle with its database.
// The scheme is the only one that a cluster of one node can write.
func (w *world) liveInCluster() {
	w.background = false
	w.beginCalmly(erasure.Scheme{Data: 1}, w.rng.IntN(3))
	w.churn()
	w.migrate()
	w.choose(
		choice{1, func() { w.rewindDatabase(false) }},
		choice{1, func() { w.rewindDatabase(true) }},
		choice{1, w.promoteStandby},
	)
	w.expect(w.readAll(), "not everything is back")
}

// migrate is first interrupted, after which one of the two ways to start must serve everything.
func (w *world) migrate() {
	for interrupt := true; w.database == nil; interrupt = false {
		w.halt()
		to := &database{server: w.newServer(nil)}
		if interrupt && w.oneIn(2) {
			to.commitsLeft = 1 + w.rng.IntN(5)
		} else if interrupt {
			w.armCut(120 * len(w.dirs))
		}
		_, err := engine.Migrate(w.config(), to)
		w.note("OPERATOR migrates: %v", err)
		w.expect(err == nil || interrupt, "migrating: %v", err)
		w.stop(w.oneIn(2))
		if to.commitsLeft = 0; !w.attemptStart() {
			w.database = to
		}
		w.stopIfViolated()
	}
	w.must(w.tryStart())
	w.expect(w.readAll(), "the migrated node does not serve everything")
}

func (w *world) rewindDatabase(live bool) {
	d := w.database
	older, right := w.newServer(w.copyOf(d, func() {})), d.current()
	w.churn()
	w.note("OPERATOR goes back to an older database, under the running node: %v", live)
	if live {
		w.must(w.engine.History.Mark())
		d.change(func() { d.server = older })
		_ = w.engine.History.Mark() // It finds out.
		w.tryToHarm()
	} else {
		w.closeEngine()
		d.server = older
		w.must(w.openEngine())
		w.tryToHarm()
	}
	w.expect(w.engine.History.RefusesReads(), "an older database has passed for current")
	w.closeEngine()
	d.server = right
	w.must(w.tryStart())
}

// promoteStandby loses commits that reads could see, and that nobody was told had succeeded.
func (w *world) promoteStandby() {
	d := w.database
	w.perform(w.put(w.model.entries[0], w.drawContent(3*w.profile.BlockBytes+w.profile.SmallObjectBytes), object.Match{}))
	w.note("FAULT the standby dies")
	standby := w.newServer(w.copyOf(d, func() { d.standbyDead = true }))
	err := w.engine.Objects.Delete(w.bucket, []byte(w.model.entries[0].key), object.Match{})
	w.expect(errors.Is(err, meta.ErrUnavailable), "a delete without a standby gave %v", err)
	_ = w.tidy() // It must destroy nothing, whatever it says.
	w.closeEngine()
	w.database = &database{server: standby}
	w.must(w.tryStart())
}
