package accounts

import (
	"encoding/binary"
	"errors"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/penstock/penstock/meta"
)

func asUTF16(order binary.AppendByteOrder, text string) (file []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		file = order.AppendUint16(file, unit)
	}
	return file
}

func TestTheSameFileHoweverSavedWritesNothing(t *testing.T) {
	r := newRig(t)
	r.store.commitErr = meta.ErrFull
	windows := "\ufeff" + strings.ReplaceAll(sampleFile, "\n", "\r\n")
	for _, file := range [][]byte{
		[]byte(sampleFile), []byte(windows), asUTF16(binary.LittleEndian, windows), asUTF16(binary.BigEndian, windows),
		asUTF16(binary.LittleEndian, sampleFile), asUTF16(binary.BigEndian, sampleFile),
	} {
		r.want(r.Provision(file), nil)
	}
}

func TestAFileMovesAndRevokesItsOwnKeysOnly(t *testing.T) {
	r := newRig(t)
	made, err := r.CreateKey("acme", "bob", time.Time{})
	r.want(err, nil)
	r.want(r.Provision([]byte(strings.NewReplacer(`"ACME"`, `"ZETA"`, `"ZETA"`, `"ACME"`, "BOB1", "BOB3").Replace(sampleFile))), nil)
	r.lookup("BOB1", "", ErrUnknownKey)
	if r.lookup("ZETA", "", nil).Tenant != "acme" || r.lookup("ACME", "", nil).Tenant != "zeta" || r.lookup(made.AccessKey, "", nil).Secret != made.SecretKey {
		t.Error("the keys are not where the file and the operator put them")
	}
}

func TestABadFileNamesItsLineQuotesNoSecretAndChangesNothing(t *testing.T) {
	r := emptyRig(t)
	r.want(r.Provision([]byte(`{"tenants":[{"name":"old","account_id":"55555555555555555555","users":[{"name":"u","access_key":"OLD","secret_key":"s"}]}]}`)), nil)
	r.store.commitErr = meta.ErrFull
	for _, c := range []struct{ old, new, line, cause string }{
		{`"eu-1"`, `"hush 1"`, "1", "a region has"},
		{`["eu-1"]`, `"eu-1"`, "1", "expected an array"},
		{`100`, `-1`, "2", "a quota"},
		{`100`, `1e99`, "2", "whole number"},
		{`"Allow"`, `"Perhaps"`, "2", "policy"},
		{`"secret_key": "hush-acme"`, `"hush-acme": 1`, "3", "unknown field"},
		{`, "secret_key": "hush-acme"`, ``, "3", "needs both"},
		{`"hush-acme"`, `hush-acme`, "3", "not valid JSON"},
		{`"hush-acme"`, `"hush\n"`, "3", "a secret key has"},
		{`"hush-acme"`, `"hush", "secret_key": "hush"`, "3", "twice"},
		{`"bob"`, `"root"`, "4", "earlier entry"},
		{`"name": "bob", `, ``, "4", "name is missing"},
		{`["readers"]`, `["writers"]`, "4", "no group"},
		{`"BOB1"`, `"hush/key"`, "5", "an access key has"},
		{`"BOB1"`, `"OPERATOR"`, "5", "root credentials"},
		{`"BOB1"`, `"OLD"`, "5", "belongs to the tenant old"},
		{`"BOB2"`, `"BOB1"`, "6", "earlier entry"},
		{`"2030-01-01T01:00:00Z"`, `"hush"`, "6", "a time like"},
		{`2030-01-01T01`, `0001-01-01T00`, "6", "years"},
		{`01234567890123456789`, `55555555555555555555`, "7", "belongs to the tenant old"},
		{`"zeta"`, `"old"`, "7", "cannot change"},
		{`"hush-zeta"}]}]}`, `"hush-zeta`, "7", "ends early"},
		{sampleFile, ``, "1", "not valid JSON"},
		{sampleFile, strings.Repeat("[", 1<<20), "1", "not valid JSON"},
	} {
		err := r.Provision([]byte(strings.Replace(sampleFile, c.old, c.new, 1)))
		if !errors.Is(err, ErrInvalid) || !strings.HasPrefix(err.Error(), "line "+c.line+",") || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "hush") {
			t.Errorf("with %.40s: got %v, want line %s and %q", c.new, err, c.line, c.cause)
		}
	}
	r.want(r.Provision([]byte("{}"+strings.Repeat(" ", MaxFileBytes))), ErrInvalid)
	r.want(r.Provision([]byte("{\xe9}")), ErrInvalid)
}

func TestTheManualsFileIsAccepted(t *testing.T) {
	r := emptyRig(t)
	page, err := os.ReadFile("../../../docs/tenants.md")
	r.want(err, nil)
	_, file, _ := strings.Cut(string(page), "```json")
	file, _, _ = strings.Cut(file, "```")
	r.want(r.Provision([]byte(file)), nil)
	r.lookup("ACMEBOB1", "", nil)
}

// FuzzProvision holds that a file is refused as invalid, or else is idempotent.
func FuzzProvision(f *testing.F) {
	f.Add([]byte(sampleFile))
	f.Add(asUTF16(binary.LittleEndian, "\ufeff"+sampleFile))
	f.Add([]byte(`{"tenants":[{"name":"default","groups":[{"name":"g","policy":null}],"users":[{"name":"u","groups":["g","g"]}]}]}`))
	f.Add([]byte(`{"tenants":[null]}`))
	f.Fuzz(func(t *testing.T, file []byte) {
		if err := CheckFile(file); err != nil {
			if !errors.Is(err, ErrInvalid) {
				t.Fatal(err)
			}
			return
		}
		r := emptyRig(t)
		if err := r.Provision(file); err != nil {
			r.want(err, ErrInvalid)
			return
		}
		r.store.commitErr = meta.ErrFull
		r.want(r.Provision(file), nil)
	})
}
