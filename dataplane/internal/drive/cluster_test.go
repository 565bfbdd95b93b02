package drive

import (
	"bytes"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

func nodeConfig(fsys *simdisk.FS) Config {
	profile := hwprofiles.Profile{SegmentBytes: 16 << 20, AlignBytes: 4096, QueueDepth: 2}
	return Config{FS: fsys, Profile: profile, Random: rand.Reader, Logger: slog.New(slog.DiscardHandler)}
}

func need(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDrivesOpenOnlyAsWhatTheyAre(t *testing.T) {
	cfg, dirs, scheme := nodeConfig(simdisk.New(1)), []string{"/a", "/b", "/c"}, erasure.Scheme{Data: 2, Parity: 1}
	s, err := Open(cfg, dirs, scheme)
	need(t, err)
	need(t, s.Establish())
	s.Close()
	if _, err := OpenCluster(cfg, dirs, scheme, s.Deployment()); !errors.Is(err, ErrNotMigrated) {
		t.Fatalf("before migrating: %v", err)
	}
	s, err = Open(cfg, dirs, scheme)
	need(t, err)
	node, err := s.JoinCluster()
	need(t, err)
	s.Close()
	if _, err := Open(cfg, dirs, scheme); !errors.Is(err, ErrClustered) {
		t.Fatalf("after migrating: %v", err)
	}
	if _, err := OpenCluster(cfg, dirs, scheme, uuid.New()); err == nil {
		t.Fatal("another deployment took the drives")
	}
	other, err := OpenCluster(cfg, []string{"/d"}, scheme, s.Deployment())
	need(t, err)
	other.Close()
	if _, err := OpenCluster(cfg, []string{"/a", "/d"}, scheme, s.Deployment()); err == nil {
		t.Fatal("drives of two nodes were taken for one")
	}
	s, err = OpenCluster(cfg, dirs[:1], erasure.Scheme{Data: 8, Parity: 1}, s.Deployment())
	need(t, err)
	defer s.Close()
	if s.Node() != node || len(s.Local()) != 3 || len(s.Online()) != 1 {
		t.Fatalf("node %s with %d of %d drives", s.Node(), len(s.Online()), len(s.Local()))
	}
}

// borrow returns a node with one drive, and that drive as another node sees it.
func borrow(t *testing.T) (host *Set, fsys *simdisk.FS, remote *Drive) {
	t.Parallel()
	var guest *Set
	addresses := map[uuid.UUID]string{}
	for range 2 {
		guest, fsys = host, simdisk.New(1)
		var err error
		host, err = OpenCluster(nodeConfig(fsys), []string{"/a"}, erasure.Scheme{Data: 1, Parity: 1}, uuid.Max)
		need(t, err)
		t.Cleanup(host.Close)
		mesh, err := peer.New(peer.Config{Secret: []byte("a secret of the cluster"), Deployment: uuid.Max, Node: host.Node()})
		need(t, err)
		t.Cleanup(mesh.Close)
		l, err := net.Listen("tcp", "127.0.0.1:0")
		need(t, err)
		host.Connect(mesh)
		mesh.Serve(l)
		addresses[host.Node()] = l.Addr().String()
	}
	guest.mesh.SetPeers(addresses)
	guest.SetRemotes([]Remote{{ID: host.Local()[0].id, Node: host.Node(), Dir: "/a"}})
	for remote = guest.Drive(host.Local()[0].id); !remote.Online(); {
		select {
		case <-guest.Changes():
		case <-time.After(20 * time.Second):
			t.Fatal("the drive never came into service")
		}
	}
	return host, fsys, remote
}

// writeShard calls between after the write, and before the sync.
func writeShard(t *testing.T, d *Drive, kind Kind, data []byte, between func()) (Range, error) {
	var shard Shard
	need(t, d.Reserve(&shard, kind, int64(len(data))))
	defer shard.Release()
	var done sync.WaitGroup
	done.Add(1)
	shard.Write(data, 0, &done)
	done.Wait()
	between()
	done.Add(1)
	shard.Sync(&done)
	done.Wait()
	_, segment, offset := shard.Place()
	return Range{segment, offset, len(data)}, shard.Err()
}

func TestRemoteShardLargerThanAFrameReadsBack(t *testing.T) {
	host, _, d := borrow(t)
	data := make([]byte, 2*peer.MaxPayloadBytes+4096)
	_, _ = rand.Read(data)
	at, err := writeShard(t, d, Striped, data, func() {
		for range idleProbes + 2 { // The owner closes the file meanwhile.
			host.Probe()
		}
	})
	need(t, err)
	if got, err := d.Read(at, make([]byte, BufferBytes(at.Length)), true); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("error %v", err)
	}
}

func TestRemotePackIsSyncedByItsWrite(t *testing.T) {
	_, fsys, d := borrow(t)
	var synced int64
	_, err := writeShard(t, d, Packed, make([]byte, 4096), func() { synced = fsys.Counters("/a/segments").Syncs })
	if need(t, err); synced != 1 || fsys.Counters("/a/segments").Syncs != 1 {
		t.Fatalf("%d syncs with the write, and %d in all", synced, fsys.Counters("/a/segments").Syncs)
	}
}

func TestRemoteSyncFailsOnceTheDriveHasBeenAwayOnItsNode(t *testing.T) {
	host, _, d := borrow(t)
	_, err := writeShard(t, d, Striped, make([]byte, 4096), func() {
		for host.Local()[0].Fail(errors.New("planted")); !host.Local()[0].Online(); {
			host.Probe()
		}
	})
	if !errors.Is(err, ErrOffline) {
		t.Fatal(err)
	}
}

func TestFailedRemoteSyncTakesTheDriveOutOfServiceOnItsNode(t *testing.T) {
	host, fsys, d := borrow(t)
	_, err := writeShard(t, d, Striped, make([]byte, 4096), func() { fsys.Drive("/a").SetFaults(simdisk.Faults{SyncErrorChance: 1}) })
	if err == nil || host.Local()[0].Online() || d.Online() {
		t.Fatalf("still in service after %v", err)
	}
}

func TestOwnerRefusesNewSegmentsOnADrainingDrive(t *testing.T) {
	host, _, d := borrow(t)
	need(t, host.SetDraining(d.id, true))
	if _, err := writeShard(t, d, Striped, make([]byte, 4096), func() {}); !errors.Is(err, errDraining) || d.Outages() != 0 {
		t.Fatalf("error %v, and %d outages", err, d.Outages())
	}
}

func TestHungRemoteDriveGivesBackItsCallerAndItsBuffers(t *testing.T) {
	host, fsys, d := borrow(t)
	at, err := writeShard(t, d, Striped, make([]byte, 4096), func() {})
	need(t, err)
	fsys.Drive("/a").Hang()
	defer fsys.Drive("/a").Release()
	link := d.service.Load().owner.link
	r := request{op: opWrite, drive: d.id, period: d.service.Load().owner.period, segment: at.Segment}
	payload := [][]byte{make([]byte, peer.MaxPayloadBytes)}
	const budgetPayloads = 12
	errs := make(chan error, budgetPayloads+1)
	for range cap(errs) { // The last needs a buffer of one that hangs.
		go func() {
			head, text, err := link.Do(r.encode(), payload, nil)
			if err == nil {
				_, err = parseAnswer(head, text)
			}
			errs <- err
		}()
	}
	for guests := &host.Local()[0].service.Load().guests; ; time.Sleep(time.Millisecond) {
		g := guests.keep(at.Segment, nil)
		guests.mu.Lock()
		others := g.users - 1
		guests.mu.Unlock()
		if guests.leave(g); others == budgetPayloads {
			break
		}
	}
	host.Local()[0].Fail(errors.New("timed out"))
	for range cap(errs) {
		if err := <-errs; !errors.Is(err, ErrOffline) {
			t.Fatal(err)
		}
	}
}

func FuzzRequestAndAnswer(f *testing.F) {
	f.Add(request{op: opWrite, segment: 2, offset: 4096}.encode())
	f.Add(make([]byte, answerBytes))
	f.Fuzz(func(t *testing.T, p []byte) {
		if r, err := parseRequest(p); err == nil && (!bytes.Equal(r.encode(), p) || r.length < 0) {
			t.Fatalf("%x parsed as %+v", p, r)
		}
		if a, err := parseAnswer(p, nil); err == nil {
			if head, _ := a.encode(nil); !bytes.Equal(head, p) {
				t.Fatalf("%x parsed as %+v", p, a)
			}
		}
	})
}

func TestARemoteDriveThatTakesNoWritesIsReadUntilItIsUnmounted(t *testing.T) {
	host, fsys, d := borrow(t)
	data := bytes.Repeat([]byte("data"), 1024)
	at, err := writeShard(t, d, Striped, data, func() {})
	need(t, err)
	awaitReadOnly := func(want bool) {
		t.Helper()
		for deadline := time.Now().Add(20 * time.Second); d.ReadOnly() != want; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("the drive's being read-only never became %v", want)
			}
		}
	}
	host.Local()[0].Fail(syscall.EROFS)
	awaitReadOnly(true)
	if got, err := d.Read(at, make([]byte, BufferBytes(at.Length)), true); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("read %d bytes, error %v", len(got), err)
	}
	fsys.Drive("/a").Vanish()
	host.Probe()
	awaitReadOnly(false)
}
