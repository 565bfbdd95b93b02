package sse

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

func keyOf(b byte) []byte { return bytes.Repeat([]byte{b}, KeyBytes) }

func TestRotationKeepsOldKeysAndRetiresTheOldMaster(t *testing.T) {
	store := metatest.Open(t)
	var records []meta.Encryption
	var keys [][]byte
	for _, step := range []struct {
		masters  Masters
		storeKey uint32
		refusal  string
	}{
		{masters: Masters{}},
		{masters: Masters{}},
		{masters: Masters{Current: keyOf(1)}, storeKey: 1},
		{masters: Masters{}, refusal: "sealed with a master key"},
		{masters: Masters{Current: keyOf(2)}, refusal: "not this store's"},
		{masters: Masters{Current: keyOf(2), Previous: keyOf(1)}, storeKey: 2},
		{masters: Masters{Current: keyOf(2), Previous: keyOf(1)}, storeKey: 2},
		{masters: Masters{Current: keyOf(1)}, refusal: "not this store's"},
		{masters: Masters{Current: keyOf(2)}, storeKey: 2},
	} {
		k, err := OpenKeyring(store, step.masters, rand.Reader)
		if step.refusal != "" && err != nil && strings.Contains(err.Error(), step.refusal) {
			continue
		}
		if step.refusal != "" || err != nil {
			t.Fatalf("%+v: got error %v", step, err)
		}
		e, key, err := k.NewManaged()
		if err != nil || e.StoreKey != step.storeKey {
			t.Fatalf("%+v: store key %d, error %v", step, e.StoreKey, err)
		}
		records, keys = append(records, e), append(keys, key)
		for i := range records {
			if got, err := k.Key(&records[i], nil); err != nil || !bytes.Equal(got, keys[i]) {
				t.Fatalf("%+v: the key of object %d has changed, error %v", step, i, err)
			}
		}
	}
}

func TestSealedSecretsOpenOnlyWholeAndForTheirPurpose(t *testing.T) {
	k, err := OpenKeyring(metatest.Open(t), Masters{}, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	sealed, _ := k.Seal("a", []byte("secret"))
	if got, err := k.Unseal("a", sealed); err != nil || string(got) != "secret" {
		t.Fatalf("got %q, error %v", got, err)
	}
	if _, err := k.Unseal("b", sealed); err == nil {
		t.Error("it opens for another purpose")
	}
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		_, changedErr := k.Unseal("a", changed)
		if _, cutErr := k.Unseal("a", sealed[:i]); changedErr == nil || cutErr == nil {
			t.Fatalf("it opens though changed or cut at byte %d", i)
		}
	}
}

func TestKeyDerivationKeepsItsStoredMeaning(t *testing.T) {
	k := &Keyring{random: bytes.NewReader(make([]byte, 24))}
	e, key, _ := k.NewCustomer(keyOf(7))
	if got := hex.EncodeToString(key); got != "0dd0cd899bf0769571387e053dcce0a536c1a3dfaa38fbcf49ea54c9be44629b" {
		t.Errorf("the key is %s", got)
	}
	if _, err := k.Key(&e, keyOf(8)); !errors.Is(err, ErrWrongKey) {
		t.Errorf("another customer key: %v", err)
	}
}

func FuzzMasterKey(f *testing.F) {
	f.Add(keyOf(0xfb))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if key, err := ParseMasterKey(raw); err == nil && len(key) != KeyBytes {
			t.Fatalf("a key of %d bytes", len(key))
		}
		want := append(raw, keyOf(0)...)[:KeyBytes]
		for _, text := range []string{hex.EncodeToString(want) + "\n", "\ufeff" + base64.StdEncoding.EncodeToString(want) + "\r\n"} {
			if got, err := ParseMasterKey([]byte(text)); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%q: got %x, error %v", text, got, err)
			}
		}
	})
}
