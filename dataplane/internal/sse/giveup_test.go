package sse

import (
	"bytes"
	"crypto/rand"
	"errors"
	"testing"

	"github.com/penstock/penstock/meta/metatest"
)

func TestEachMasterKeyThatTurnsUpBringsBackItsOwnSecrets(t *testing.T) {
	master := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, KeyBytes) }
	for _, order := range [][]int{{0, 1}, {1, 0}} {
		store := metatest.Open(t)
		open := func(masters Masters) *Keyring {
			k, err := OpenKeyring(store, masters, rand.Reader)
			if err != nil {
				t.Fatal(err)
			}
			return k
		}
		var sealed [2][]byte
		for n := range sealed {
			sealed[n], _ = open(Masters{Current: master(n)}).Seal("test", []byte("secret"))
			if err := GiveUpMaster(store, rand.Reader); err != nil {
				t.Fatal(err)
			}
		}
		found := map[int]bool{}
		for _, n := range order {
			found[n] = true
			open(Masters{Current: master(9), Previous: master(n)})
			k := open(Masters{Current: master(9)})
			for n := range sealed {
				if secret, err := k.Unseal("test", sealed[n]); found[n] != (string(secret) == "secret") || found[n] == errors.Is(err, ErrKeyGivenUp) {
					t.Errorf("with the keys %v, secret %d is %q, with %v", found, n, secret, err)
				}
			}
		}
	}
}
