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

func placedExtents() []Extent {
	pooled, both := sampleExtent(), sampleExtent()
	pooled.Pool, pooled.OwnScheme = "flash", true
	both.Cloud = CloudCopy{CloudObject: CloudObject{Pool: "cold", ID: ExtentID{1}}, BlockBytes: 200, Sums: make([]byte, 2*sumBytes)}
	both.Origin, both.Tags = CipherOrigin{ID: ExtentID{2}, Data: 2, BlockBytes: 128, AlignBytes: 64}, make([]byte, 3*TagBytes)
	remote := both
	remote.NoDrives, remote.Parity, remote.Locations, remote.Sums = true, 0, nil, nil
	return []Extent{pooled, both, remote}
}

func TestPlacedExtentsDecodeWholeOrNotAtAll(t *testing.T) {
	for _, want := range placedExtents() {
		var e Extent
		record := want.Append(nil)
		if err := e.Decode(record); err != nil || !reflect.DeepEqual(e, want) {
			t.Fatalf("%+v came back as %+v (%v)", want, e, err)
		}
		for n := range record {
			if e.Decode(record[:n]) == nil {
				t.Fatalf("%d of %d bytes decode", n, len(record))
			}
		}
		plain := sampleExtent()
		if err := e.Decode(plain.Append(nil)); err != nil || !reflect.DeepEqual(e, plain) {
			t.Fatalf("a reused extent is %+v (%v)", e, err)
		}
	}
}

func FuzzExtent(f *testing.F) {
	e := sampleExtent()
	f.Add(e.Append(nil))
	for _, e := range placedExtents() {
		f.Add(e.Append(nil))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		var e, again Extent
		if e.Decode(record) != nil {
			return
		}
		if !e.NoDrives {
			e.Sum(e.Shards()-1, e.Stripes()-1)
		}
		if e.Cloud.Present() {
			e.Cloud.Sum(int((e.SizeBytes - 1) / int64(e.Cloud.BlockBytes)))
		}
		if err := again.Decode(e.Append(nil)); err != nil || !reflect.DeepEqual(e, again) {
			t.Fatalf("%+v came back as %+v (%v)", e, again, err)
		}
	})
}
