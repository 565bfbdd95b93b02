package stripe_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

func decrypt(r *stripetest.Rig, refs []meta.ExtentRef, key []byte, offset, length int) ([]byte, error) {
	reader, err := r.Open(refs, int64(offset), int64(length))
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	reader.SetKey(key)
	return io.ReadAll(reader)
}

func TestEncryptedRangesReadBackUnderTheirKeyOnly(t *testing.T) {
	key, random := content(1, 32), rand.New(rand.NewPCG(1, 1))
	for _, scheme := range []erasure.Scheme{{Data: 1}, {Data: 3, Parity: 2}} {
		r := stripetest.OpenWith(t, stripetest.Profile(), scheme, scheme.Shards())
		for i, size := range boundarySizes[1:] {
			if i == len(boundarySizes)/2 && scheme.Parity > 0 {
				r.Disk.Drive("/d1").Vanish()
			}
			for _, stated := range []int64{int64(size), -1} {
				data := content(i, size)
				var hashed bytes.Buffer
				refs, err := tryPut(r, data, stated, stripe.WriteOptions{Key: key, Hash: &hashed})
				if err != nil || !bytes.Equal(hashed.Bytes(), data) {
					t.Fatalf("%d bytes: the plaintext was not hashed, error %v", size, err)
				}
				for _, offset := range []int{0, random.IntN(size), size - 1} {
					if got, err := decrypt(r, refs, key, offset, size-offset); err != nil || !bytes.Equal(got, data[offset:]) {
						t.Fatalf("%s, %d bytes from %d: wrong bytes, error %v", scheme, size, offset, err)
					}
				}
				for _, wrong := range [][]byte{nil, content(2, 32)} {
					if got, err := decrypt(r, refs, wrong, 0, size); !errors.Is(err, stripe.ErrDecrypt) || len(got) > 0 {
						t.Fatalf("%d bytes under another key: got %d, error %v", size, len(got), err)
					}
				}
			}
		}
	}
}

func TestEncryptedShardsAreMendedWithoutTheKey(t *testing.T) {
	r, key, data := stripetest.Open(t), content(1, 32), content(2, 300_000)
	refs, err := tryPut(r, data, -1, stripe.WriteOptions{Key: key})
	if err != nil {
		t.Fatal(err)
	}
	r.Disk.Drive("/d2").FlipBit(isSegment)
	mended := 0
	if err := r.Scrub(atOnce, stripe.ScrubOptions{Mend: true, Report: func(f stripe.Finding) { mended += f.Mended }}); err != nil || mended != 1 {
		t.Fatalf("mended %d shards, error %v", mended, err)
	}
	r.Disk.Drive("/d0").Vanish()
	r.Disk.Drive("/d1").Vanish()
	if got, err := decrypt(r, refs, key, 0, len(data)); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("wrong bytes, error %v", err)
	}
}
