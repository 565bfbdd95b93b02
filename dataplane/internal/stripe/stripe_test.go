package stripe_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
)

// With the test profile a stripe holds 64 KiB and an extent 1 MiB.
var boundarySizes = []int{0, 1, 4095, 16<<10 - 1, 16 << 10, 16<<10 + 1, 64<<10 - 1, 64 << 10, 64<<10 + 1, 300_000, 1 << 20, 1<<20 + 1, 2<<20 + 77_777}

func content(seed, size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(size)}).Read(p)
	return p
}

func tryPut(r *stripetest.Rig, data []byte, size int64, opts stripe.WriteOptions) ([]meta.ExtentRef, error) {
	w, err := r.Write(iotest.HalfReader(bytes.NewReader(data)), size, opts)
	if err != nil {
		return nil, err
	}
	defer w.Release()
	return w.Refs, meta.Update(r.Meta, func(tx *meta.Txn) error { w.Stage(tx); return nil })
}

func put(t *testing.T, r *stripetest.Rig, data []byte) []meta.ExtentRef {
	t.Helper()
	refs, err := tryPut(r, data, int64(len(data)), stripe.WriteOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return refs
}

func drop(t *testing.T, r *stripetest.Rig, refs []meta.ExtentRef) {
	t.Helper()
	if err := meta.Update(r.Meta, func(tx *meta.Txn) error { return r.Drop(tx, refs) }); err != nil {
		t.Fatal(err)
	}
}

func read(r *stripetest.Rig, refs []meta.ExtentRef, offset, length int) ([]byte, error) {
	reader, err := r.Open(refs, int64(offset), int64(length))
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	var got bytes.Buffer
	_, err = reader.WriteTo(&got)
	return got.Bytes(), err
}

func wantBytes(t *testing.T, r *stripetest.Rig, refs []meta.ExtentRef, data []byte) {
	t.Helper()
	if got, err := read(r, refs, 0, len(data)); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("reading %d bytes gave %d, equal=%v, error %v", len(data), len(got), bytes.Equal(got, data), err)
	}
}

func isSegment(path string) bool { return strings.Contains(path, "/segments/") }

func putAllSizes(t *testing.T, r *stripetest.Rig) (check func()) {
	t.Helper()
	refs := make([][]meta.ExtentRef, len(boundarySizes))
	for i, size := range boundarySizes {
		refs[i] = put(t, r, content(i, size))
	}
	return func() {
		t.Helper()
		for i, size := range boundarySizes {
			wantBytes(t, r, refs[i], content(i, size))
		}
	}
}

func TestEveryRangeOfEverySizeReadsBack(t *testing.T) {
	for _, scheme := range []erasure.Scheme{{Data: 1}, {Data: 1, Parity: 1}, {Data: 3, Parity: 2}, {Data: 4, Parity: 2}} {
		for _, direct := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s direct reads %v", scheme, direct), func(t *testing.T) {
				profile := stripetest.Profile()
				profile.DirectReads = direct
				r := stripetest.OpenWith(t, profile, scheme, 7)
				r.Disk.Drive("/d1").SetFaults(simdisk.Faults{CacheMissChance: 0.5})
				for i, size := range boundarySizes {
					checkRanges(t, r, content(i, size), int64(size))
					checkRanges(t, r, content(i, size), -1)
				}
			})
		}
	}
}

func checkRanges(t *testing.T, r *stripetest.Rig, data []byte, stated int64) {
	t.Helper()
	var hashed bytes.Buffer
	refs, err := tryPut(r, data, stated, stripe.WriteOptions{Hash: &hashed})
	if err != nil || !bytes.Equal(hashed.Bytes(), data) {
		t.Fatalf("size %d stated as %d: hashed %d bytes, error %v", len(data), stated, hashed.Len(), err)
	}
	wantBytes(t, r, refs, data)
	random := rand.New(rand.NewPCG(1, uint64(len(data))))
	for range min(len(data), 10) {
		offset := random.IntN(len(data))
		length := 1 + random.IntN(len(data)-offset)
		if got, err := read(r, refs, offset, length); err != nil || !bytes.Equal(got, data[offset:offset+length]) {
			t.Fatalf("size %d: range %d+%d is wrong, error %v", len(data), offset, length, err)
		}
	}
}

func TestAnyTwoDrivesMayBeLost(t *testing.T) {
	for a := range 6 {
		for b := range a {
			r := stripetest.Open(t)
			check := putAllSizes(t, r)
			r.Disk.Drive(r.Dirs[a]).Wipe()
			r.Disk.Drive(r.Dirs[b]).Vanish()
			check()
		}
	}
}

func TestRottenAndMisplacedBlocksAreRebuilt(t *testing.T) {
	r := stripetest.Open(t)
	check := putAllSizes(t, r)
	for range 100 {
		r.Disk.Drive("/d0").FlipBit(isSegment)
		r.Disk.Drive("/d3").MisplaceBlock(isSegment)
	}
	check()
}

func TestTooMuchDamageIsAnErrorAndNeverWrongBytes(t *testing.T) {
	r := stripetest.Open(t)
	data := content(1, 64<<10)
	refs := put(t, r, data)
	for _, dir := range r.Dirs {
		r.Disk.Drive(dir).FlipBit(isSegment)
	}
	if got, err := read(r, refs, 0, len(data)); !errors.Is(err, stripe.ErrUnreadable) || len(got) > 0 {
		t.Fatalf("got %d bytes and error %v", len(got), err)
	}
}

func TestReadsRouteAroundADriveThatHangs(t *testing.T) {
	r := stripetest.Open(t)
	check := putAllSizes(t, r)
	r.Disk.Drive("/d2").Hang()
	defer r.Disk.Drive("/d2").Release()
	check()
}

func TestWrittenShardsSurviveAPowerCutUnderAnotherProfile(t *testing.T) {
	r := stripetest.Open(t)
	check := putAllSizes(t, r)
	r.Disk = r.Disk.PowerCut()
	other := stripetest.Profile()
	other.BlockBytes, other.SmallObjectBytes, other.DirectReads = 4096, 0, true
	r.Start(t, other, erasure.Scheme{Data: 3, Parity: 3})
	r.Disk.Drive("/d0").Vanish()
	check()
}

func TestAWriteIsAcknowledgedOnlyIfItSurvivesOneMoreFailure(t *testing.T) {
	r := stripetest.Open(t)
	data := content(1, 200_000)
	r.Disk.Drive("/d0").SetFaults(simdisk.Faults{SyncErrorChance: 1})
	if _, err := tryPut(r, data, -1, stripe.WriteOptions{RequireAll: true}); !errors.Is(err, stripe.ErrUnavailable) {
		t.Fatalf("requiring all shards with one drive failing: %v", err)
	}
	refs := put(t, r, data)
	r.Disk.Drive("/d1").Vanish()
	if _, err := tryPut(r, data, -1, stripe.WriteOptions{}); !errors.Is(err, stripe.ErrUnavailable) {
		t.Fatalf("writing with two drives failing: %v", err)
	}
	wantBytes(t, r, refs, data)
}

func TestABodyOfTheWrongLengthOrWithAnErrorIsRefused(t *testing.T) {
	r := stripetest.Open(t)
	broken := errors.New("bad trailer")
	for _, size := range boundarySizes[1:] {
		data := content(0, size)
		for _, stated := range []int{size - 1, size + 1} {
			if _, err := tryPut(r, data, int64(stated), stripe.WriteOptions{}); !errors.Is(err, stripe.ErrLength) {
				t.Errorf("%d bytes stated as %d: %v", size, stated, err)
			}
		}
		src := io.MultiReader(bytes.NewReader(data), iotest.ErrReader(broken))
		if _, err := r.Write(src, int64(size), stripe.WriteOptions{Hash: io.Discard}); !errors.Is(err, broken) {
			t.Errorf("%d bytes and then an error: %v", size, err)
		}
	}
}

func TestARangedReadTouchesOnlyItsBlocks(t *testing.T) {
	r := stripetest.Open(t)
	refs := put(t, r, content(1, 2<<20))
	before := r.Disk.Counters("/").ReadBytes
	if _, err := read(r, refs, 1<<20+100_000, 10); err != nil {
		t.Fatal(err)
	}
	if got := r.Disk.Counters("/").ReadBytes - before; got != 16<<10 {
		t.Fatalf("read %d bytes from the drives, want one block", got)
	}
}

func TestShardsAreWrittenDirectlyAndSyncedOncePerDrive(t *testing.T) {
	for _, c := range []struct{ size, syncs, bytes int64 }{{4096, 3, 3 * 4096}, {512 << 10, 6, 768 << 10}} {
		r := stripetest.Open(t)
		before := r.Disk.Counters("/")
		put(t, r, content(1, int(c.size)))
		got := r.Disk.Counters("/")
		if got.Syncs-before.Syncs != c.syncs || got.WrittenBytes-before.WrittenBytes != c.bytes || got.DirectWrites != got.Writes-before.Writes {
			t.Errorf("%d bytes: counters went from %+v to %+v", c.size, before, got)
		}
	}
}

func TestConcurrentWritersShareASmallBudget(t *testing.T) {
	profile := stripetest.Profile()
	profile.MemoryBudgetBytes = 1 << 20
	r := stripetest.OpenWith(t, profile, erasure.Scheme{Data: 4, Parity: 2}, 6)
	var writers sync.WaitGroup
	for i := range 48 {
		writers.Go(func() {
			data := content(i, boundarySizes[i%len(boundarySizes)])
			refs, err := tryPut(r, data, int64(len(data)), stripe.WriteOptions{Hash: io.Discard})
			if err != nil {
				t.Error(err)
			} else if got, err := read(r, refs, 0, len(data)); err != nil || !bytes.Equal(got, data) {
				t.Errorf("writer %d read back wrong bytes, error %v", i, err)
			}
		})
	}
	writers.Wait()
}

func TestAnExtentLivesUntilItsLastReferenceAndReader(t *testing.T) {
	r := stripetest.Open(t)
	data := content(1, 2<<20)
	refs := put(t, r, data)
	share := func(tx *meta.Txn) error { return r.Share(tx, refs) }
	if err := meta.Update(r.Meta, share); err != nil {
		t.Fatal(err)
	}
	drop(t, r, refs)
	reader, err := r.Open(refs, 0, int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	drop(t, r, refs)
	if _, err := read(r, refs, 0, 1); !errors.Is(err, stripe.ErrGone) {
		t.Errorf("opening a freed extent: %v", err)
	}
	if err := meta.Update(r.Meta, share); !errors.Is(err, stripe.ErrGone) {
		t.Errorf("sharing a freed extent: %v", err)
	}
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, data) {
		t.Errorf("the open reader got %d bytes, error %v", len(got), err)
	}
}

type panickingHash struct{}

func (panickingHash) Write([]byte) (int, error) { panic("planted") }

func TestAPanicWhileHashingEndsThatWriteOnly(t *testing.T) {
	r := stripetest.Open(t)
	data := content(1, 300_000)
	if _, err := tryPut(r, data, -1, stripe.WriteOptions{Hash: panickingHash{}}); err == nil || !strings.Contains(err.Error(), "planted") {
		t.Fatalf("got error %v", err)
	}
	wantBytes(t, r, put(t, r, data), data)
}

func TestCopiesDoNotWaitForEachOthersBuffers(t *testing.T) {
	profile := stripetest.Profile()
	profile.MemoryBudgetBytes = 512 << 10
	r := stripetest.OpenWith(t, profile, erasure.Scheme{Data: 4, Parity: 2}, 6)
	data := content(1, 500_000)
	refs := put(t, r, data)
	var copies sync.WaitGroup
	for range 16 {
		copies.Go(func() {
			source, err := r.Open(refs, 0, int64(len(data)))
			if err == nil {
				defer source.Close()
				_, err = r.Write(source, int64(len(data)), stripe.WriteOptions{})
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	copies.Wait()
}
