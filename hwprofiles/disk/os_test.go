package disk

import (
	"os"
	"slices"
	"testing"

	"github.com/penstock/penstock/internal/allocations"
)

func TestTheDataPathAllocatesNothing(t *testing.T) {
	f, err := OS{}.Open(t.TempDir()+"/f", Create)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	buf := make([]byte, 3000)
	bufs := slices.Collect(slices.Chunk(buf, 1))
	allocs := allocations.PerRun(5, func() {
		_, writeErr := f.WriteAt(buf, 0)
		_, readErr := f.ReadAt(buf, 0)
		f.TryReadAt(buf, 0)
		if writeErr != nil || readErr != nil || f.WriteVAt(bufs, 0) != nil || f.Sync() != nil {
			t.Error("a call failed")
		}
	})
	if allocs != 0 {
		t.Fatalf("%v allocations", allocs)
	}
}

func TestAShortWriteResumesInsideABuffer(t *testing.T) {
	name := t.TempDir() + "/f"
	f, err := os.Create(name)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	rest := gather{bufs: [][]byte{[]byte("ab"), nil, []byte("cde"), []byte("f")}}
	for rest.advance(3); len(rest.bufs) > 0; {
		n, err := writeSome(int(f.Fd()), rest)
		if err != nil {
			t.Fatal(err)
		}
		rest.advance(n)
	}
	if got, _ := os.ReadFile(name); string(got) != "\x00\x00\x00def" {
		t.Fatalf("wrote %q", got)
	}
}

func TestRemoveAllLeavesWhatALinkPointsTo(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	for _, err := range []error{
		WriteFile(OS{}, other+"/f", nil), os.Symlink(other, dir+"/link"), RemoveAll(OS{}, dir),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if _, err := os.Stat(other + "/f"); err != nil {
		t.Fatal(err)
	}
}
