package mirror

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

func config(fs *simdisk.FS) Config {
	fs.Drive("/a")
	fs.Drive("/b")
	return Config{
		Disk: fs, Drives: []Drive{{ID: uuid.UUID{1}, Dir: "/a"}, {ID: uuid.UUID{2}, Dir: "/b"}}, Parity: 1, Create: true,
		ReserveBytes: 1 << 20, Timeout: time.Minute, RetryInterval: time.Second, Logger: slog.New(slog.DiscardHandler),
		OnDriveError: func(uuid.UUID, error) {}, OnStall: func(error) {},
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func withSum(p []byte) []byte {
	return binary.LittleEndian.AppendUint64(bytes.Clone(p), xxhash.Sum64(p))
}

func TestNewerFormatOnOneDriveIsRefused(t *testing.T) {
	fs := simdisk.New(1)
	f, err := Open(config(fs))
	must(t, err)
	f.Close()
	must(t, disk.WriteFile(fs, "/b/meta/epoch", withSum([]byte("PSTKMETA\x02\x00\x00\x00anything"))))
	if _, err := Open(config(fs)); !errors.Is(err, ErrNewerFormat) {
		t.Fatalf("got %v, want ErrNewerFormat", err)
	}
}

func TestRecordHasTheDocumentedLayout(t *testing.T) {
	r := record{promise: 3, epoch: 2, seats: []seat{{uuid.UUID([]byte("0123456789abcdef")), 7}}}
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	want := withSum([]byte("PSTKMETA\x01\x00\x00\x00\x01\x00\x00\x00\x03" + zeros + "\x02" + zeros + "0123456789abcdef\x07" + zeros))
	if got, err := decodeRecord(want); err != nil || !reflect.DeepEqual(got, r) || !bytes.Equal(r.encode(), want) {
		t.Fatalf("decoded %v, %v; encoded %q", got, err, r.encode())
	}
}

func TestTableReadsAtAnyOffsetAndMendsWhatItMeets(t *testing.T) {
	for _, size := range []int{1, payloadBytes, payloadBytes + 1, flushBytes, 2*flushBytes + 5000} {
		fs := simdisk.New(1)
		f, err := Open(config(fs))
		must(t, err)
		want := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(want)
		w, _ := f.Create("1.sst", "")
		_, err = w.Write(want)
		must(t, errors.Join(err, w.Close()))

		first := f.current()[0]
		name := *first.drive.Dir.Load() + "/" + first.path(f.nodes["1.sst"])
		sound, err := disk.ReadFile(fs, name)
		must(t, err)
		fs.Drive(name).FlipBitAt(name, int64(len(sound)-1))
		r, err := f.Open("1.sst")
		must(t, err)
		random := rand.New(rand.NewPCG(1, 2))
		for range 100 {
			off, p := random.IntN(size), make([]byte, 1+random.IntN(min(2*size, 100_000)))
			n, err := r.ReadAt(p, int64(off))
			if short := off+len(p) > size; !bytes.Equal(p[:n], want[off:min(off+len(p), size)]) || short != errors.Is(err, io.EOF) {
				t.Fatalf("%d bytes at %d of %d: got %d, %v", len(p), off, size, n, err)
			}
		}
		if got, err := disk.ReadFile(fs, name); err != nil || !bytes.Equal(got, sound) {
			t.Fatalf("a table of %d bytes was not mended: %v", size, err)
		}
		f.Close()
	}
}

func FuzzRecord(f *testing.F) {
	p := record{promise: 2, epoch: 1, seats: make([]seat, 3)}.encode()
	f.Add(p[:len(p)-8])
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, p := range [][]byte{body, withSum(body)} {
			if r, err := decodeRecord(p); err == nil && !bytes.Equal(r.encode(), p) {
				t.Fatalf("%q decodes to %v", p, r)
			}
		}
	})
}

// A log of three syncs, with arbitrary bytes written over it.
func FuzzLog(f *testing.F) {
	f.Add([]byte("payload"), []byte{0xff}, uint16(17))
	f.Add(make([]byte, 5000), make([]byte, 512), uint16(9000))
	f.Fuzz(func(t *testing.T, payload, junk []byte, at uint16) {
		const nonce = 7
		var sound []byte
		var lastSync int
		for range 3 {
			lastSync = len(sound)
			sound = appendFrames(sound, payload, nonce, int64(len(sound)))
		}
		want, off := bytes.Repeat(payload, 3), int(at)%len(sound)
		rotted := bytes.Clone(sound)
		end := off + copy(rotted[off:], junk)

		if log := mergeLog([][]byte{rotted, sound}, nonce); log.damaged || !bytes.Equal(log.payload, want) || !bytes.Equal(log.image, sound) {
			t.Fatal("a sound copy did not make up for a rotted one")
		}
		alone := mergeLog([][]byte{rotted}, nonce)
		if !bytes.HasPrefix(want, alone.payload) {
			t.Fatal("wrong bytes passed their checksum")
		}
		if changed := !bytes.Equal(rotted, sound); end <= lastSync && alone.damaged != changed {
			t.Fatalf("changed before the last sync: %v, but damaged: %v", changed, alone.damaged)
		}
		if torn := mergeLog([][]byte{sound[:off]}, nonce); torn.damaged {
			t.Fatal("a torn tail passed for damage")
		}
		if other := mergeLog([][]byte{sound}, nonce+1); len(other.image) > 0 {
			t.Fatal("frames passed under another nonce")
		}
	})
}

func FuzzStoredName(f *testing.F) {
	f.Add((&node{name: "000004.log", generation: 1 << 32, nonce: 99}).storedName())
	f.Fuzz(func(t *testing.T, stored string) {
		n := &node{name: "x" + stored, generation: uint64(len(stored)), nonce: xxhash.Sum64String(stored)}
		if got := parseStoredName(n.storedName()); !reflect.DeepEqual(got, n) {
			t.Fatalf("%q parses to %v", n.storedName(), got)
		}
		if got := parseStoredName(stored); got != nil && got.storedName() != stored {
			t.Fatalf("%q parses to %v", stored, got)
		}
	})
}
