package stripe_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

func atOnce(work func() error) error { return work() }

// settle reclaims and sweeps until nothing more is given back, and waits out the quarantine.
func settle(t *testing.T, r *stripetest.Rig) {
	t.Helper()
	if _, err := r.Reclaim(atOnce); err != nil {
		t.Fatal(err)
	}
	for range 5 {
		if _, err := r.Sweep(atOnce); err != nil {
			t.Fatal(err)
		}
		if items, _ := r.History.Quarantined(); items > 0 {
			r.Skew += history.QuarantineTime
		} else if r.GarbageBytes() == 0 {
			return
		}
	}
	t.Fatal("sweeps keep making garbage")
}

func usedBytes(t *testing.T, r *stripetest.Rig) (n int64) {
	t.Helper()
	for _, dir := range r.Dirs {
		v, err := r.Disk.Volume(dir)
		if err != nil {
			t.Fatal(err)
		}
		n += v.TotalBytes - v.FreeBytes
	}
	return n
}

func reboot(t *testing.T, r *stripetest.Rig) {
	t.Helper()
	r.Disk = r.Disk.PowerCut()
	r.Start(t, stripetest.Profile(), erasure.Scheme{})
}

func TestChurnSettlesNearTheSizeOfTheLiveData(t *testing.T) {
	for name, c := range map[string]struct {
		objects, minBytes, maxBytes int
		overhead                    float64
	}{"small": {400, 100, 8000, 3}, "large": {30, 100_000, 400_000, 1.5}} {
		t.Run(name, func(t *testing.T) {
			r, random := stripetest.Open(t), rand.New(rand.NewPCG(1, 2))
			refs, data := make([][]meta.ExtentRef, c.objects), make([][]byte, c.objects)
			for i := range 11 * c.objects {
				slot := i
				if i >= c.objects {
					slot = random.IntN(c.objects)
					drop(t, r, refs[slot])
				}
				data[slot] = content(i, c.minBytes+random.IntN(c.maxBytes-c.minBytes))
				refs[slot] = put(t, r, data[slot])
				if i%(3*c.objects) == 0 {
					settle(t, r)
					reboot(t, r)
				}
			}
			settle(t, r)
			liveBytes := 0
			for slot := range refs {
				wantBytes(t, r, refs[slot], data[slot])
				liveBytes += len(data[slot])
			}
			reboot(t, r) // The open segments' unused ends become garbage too.
			settle(t, r)
			preallocated := 6 * (stripetest.Profile().SegmentBytes/8 + 4096)
			if used, limit := usedBytes(t, r), int64(1.3*c.overhead*float64(liveBytes))+preallocated; used > limit {
				t.Errorf("%d live bytes take %d, want at most %d", liveBytes, used, limit)
			}
		})
	}
}

func TestSpaceIsKeptForReadersAndUncommittedWritesAndThenGivenBack(t *testing.T) {
	r := stripetest.Open(t)
	empty := usedBytes(t, r)
	data := content(1, 6<<20)
	written, err := r.Write(bytes.NewReader(data), int64(len(data)), stripe.WriteOptions{})
	if err != nil {
		t.Fatal(err)
	}
	settle(t, r)
	if err := meta.Update(r.Meta, func(tx *meta.Txn) error { written.Stage(tx); return nil }); err != nil {
		t.Fatal(err)
	}
	written.Release()
	reader, err := r.Open(written.Refs, 0, int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	drop(t, r, written.Refs)
	settle(t, r)
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the reader got %d bytes, error %v", len(got), err)
	}
	_ = reader.Close()
	if _, err := r.Write(bytes.NewReader(data), -1, stripe.WriteOptions{}); err != nil { // Orphaned by the crash.
		t.Fatal(err)
	}
	reboot(t, r)
	settle(t, r)
	if used := usedBytes(t, r); used != empty {
		t.Errorf("%d bytes are in use, and %d were in the empty store", used, empty)
	}
}

func TestAFullDriveRefusesWritesUntilDeletesMakeRoom(t *testing.T) {
	for _, size := range []int{3000, 200_000} {
		r := stripetest.Open(t)
		for _, dir := range r.Dirs {
			r.Disk.Drive(dir).SetCapacity(2 << 20)
		}
		data := content(1, size)
		var stored [][]meta.ExtentRef
		for {
			refs, err := tryPut(r, data, int64(size), stripe.WriteOptions{})
			if errors.Is(err, stripe.ErrFull) {
				break
			} else if err != nil {
				t.Fatal(err)
			}
			stored = append(stored, refs)
		}
		for i := 0; i < len(stored); i += 2 {
			drop(t, r, stored[i])
		}
		settle(t, r)
		for range len(stored) / 4 {
			put(t, r, data)
		}
		wantBytes(t, r, stored[1], data)
	}
}
