package meta

import (
	"encoding/hex"
	"reflect"
	"testing"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

func sampleExtent() Extent {
	e := Extent{
		References: 2,
		Geometry:   erasure.Geometry{Scheme: erasure.Scheme{Data: 1, Parity: 1}, SizeBytes: 300, BlockBytes: 300, AlignBytes: 1},
		Locations:  []Location{{Drive: uuid.UUID{15: 9}, Segment: 3, Offset: 4096}, {}},
	}
	e.AddSum(0x0102030405060708)
	return e
}

func TestExtentRecordKeepsItsStoredForm(t *testing.T) {
	const want = "0102ac020101ac0201" + "0000000000000003" + "00000000000000000000000000000009" + "8020" + "0000000000000000" + "0102030405060708"
	e := sampleExtent()
	if got := hex.EncodeToString(e.Append(nil)); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func FuzzExtent(f *testing.F) {
	e := sampleExtent()
	f.Add(e.Append(nil))
	f.Fuzz(func(t *testing.T, record []byte) {
		var e, again Extent
		if e.Decode(record) != nil {
			return
		}
		e.Sum(e.Shards()-1, e.Stripes()-1)
		if err := again.Decode(e.Append(nil)); err != nil || !reflect.DeepEqual(e, again) {
			t.Fatalf("%+v came back as %+v (%v)", e, again, err)
		}
	})
}
