package object

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
)

// The rig's audit does the counting once the churn is over.
func TestChurnAcrossNodesLeaksNothingAndFreesNothingTwice(t *testing.T) {
	r := newRig(t)
	var wg sync.WaitGroup
	for seed := range uint64(6) {
		node, rng := r.peer(), rand.New(rand.NewPCG(seed, 0))
		wg.Go(func() {
			for range 150 {
				if err := node.churn(rng); !errors.Is(err, ErrNoSuchKey) {
					r.want(err, nil)
				}
			}
		})
	}
	wg.Wait()
}

// churn makes one request. Each object repeats a byte that gives its length.
func (r *rig) churn(rng *rand.Rand) error {
	key, other := string(rune('a'+rng.IntN(3))), string(rune('a'+rng.IntN(3)))
	content := func(n byte) []byte { return bytes.Repeat([]byte{n}, int(n)*1000) }
	data := content(byte(1 + rng.IntN(40)))
	switch rng.IntN(6) {
	case 0:
		return failure(r.putIf(key, string(data), Match{}))
	case 1:
		return failure(r.copy(other, key, CopyRequest{ReplaceMetadata: true}))
	case 2:
		return r.DeleteAll(r.b, []Deletion{{Key: []byte(key)}, {Key: []byte(other)}})
	case 3:
		u := r.begin(key, UploadRequest{})
		u.part(1, data)
		return failure(u.complete(of(u.part(1+rng.IntN(2), data))))
	}
	_, got, err := r.get(key, ReadRequest{})
	if err == nil && !bytes.Equal(got, content(got[0])) {
		return errors.New("read a mixture of objects")
	}
	return err
}
