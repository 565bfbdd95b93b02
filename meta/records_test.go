package meta

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"github.com/penstock/penstock/checksum"
)

type storedRecord[T any] interface {
	*T
	Append(dst []byte) []byte
	Decode(record []byte) error
}

func samplePiece() Piece {
	return Piece{Number: 7, Extents: []ExtentRef{{ExtentID{1}, 300}}, Checksum: checksum.NewSum(checksum.CRC32, []byte{1, 2, 3, 4})}
}

func sampleAttributes() Attributes {
	return Attributes{
		[]byte("t"), []byte("e"), []byte("d"), []byte("l"), []byte("c"), []byte("x"),
		Pairs{}.Add([]byte("m"), nil), Pairs{}.Add([]byte("k"), []byte("v")),
	}
}

func sampleObject() Object {
	return Object{
		Summary:  Summary{SizeBytes: 300, ModifiedMillis: 5, ETag: ETag{[16]byte{2}, 1}, Algorithm: checksum.CRC32, Composite: true},
		Sequence: 6, Attributes: sampleAttributes(), Checksum: samplePiece().Checksum, Upload: UploadID{3},
		Manifest: Manifest{Inline: AppendPage(nil, []Piece{samplePiece()})},
	}
}

func samplePagedObject() Object {
	return Object{Summary: Summary{SizeBytes: 3}, Manifest: Manifest{ID: ManifestID{4}, Pages: []PageSpan{{1, 1}, {2, 1}}}}
}

func sampleBucket() Bucket { return Bucket{ID: BucketID{5}, CreatedMillis: 6, Owner: "o", Region: "r"} }
func sampleUpload() Upload {
	return Upload{Algorithm: checksum.SHA1, Composite: true, Initiator: []byte("i"), Attributes: sampleAttributes()}
}
func samplePart() Part { return Part{BucketID{5}, 6, [16]byte{2}, samplePiece()} }

// checkFormat holds a record to its stored bytes and to the rules of growth.
func checkFormat[T any, R storedRecord[T]](t *testing.T, want T, stored string) {
	t.Helper()
	record := R(&want).Append(nil)
	if got := hex.EncodeToString(record); got != stored {
		t.Errorf("%T is stored as %s, want %s", want, got, stored)
	}
	for _, readable := range [][]byte{record, appendField(bytes.Clone(record), 100, []byte{1})} {
		var got T
		if err := R(&got).Decode(readable); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("decoded %+v with error %v, want %+v", got, err, want)
		}
	}
	for _, newer := range [][]byte{appendField(bytes.Clone(record), 101, []byte{1}), append([]byte{2}, record[1:]...)} {
		if err := R(new(T)).Decode(newer); !errors.Is(err, ErrNewerFormat) {
			t.Errorf("%T from a later release gave %v", want, err)
		}
	}
	if err := R(new(T)).Decode(record[:len(record)-1]); !errors.Is(err, ErrCorrupt) {
		t.Errorf("%T cut short gave %v", want, err)
	}
}

func TestRecordsKeepTheirFormatAndRefuseWhatTheyMustUnderstand(t *testing.T) {
	const (
		zeros      = "000000000000000000000000000000"
		attributes = "020174" + "040165" + "060164" + "08016c" + "0a0163" + "0c0178" + "0e03016d00" + "1004016b0176"
		sum        = "12050101020304"
		piece      = "0701" + "01" + zeros + "ac02" + "07" + sum
	)
	checkFormat(t, sampleBucket(), "01"+"05"+zeros+"06"+"016f"+"0172")
	checkFormat(t, sampleUpload(), "01"+"01"+"04"+"0169"+attributes)
	checkFormat(t, samplePart(), "01"+"05"+zeros+"06"+"02"+zeros+piece)
	checkFormat(t, sampleObject(), "0101"+"ac02"+"05"+"02"+zeros+"01"+"01"+"0000000000000006"+attributes+sum+"141003"+zeros+"151d01"+piece)
	checkFormat(t, samplePagedObject(), "0100"+"03"+"00"+"00"+zeros+"00"+"00"+"0000000000000000"+"171404"+zeros+"01010201")

	if err := new(Summary).Decode([]byte{1, 64}); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("an unknown flag gave %v", err)
	}
}

// fuzzStoredRecord checks that whatever decodes comes back the same when it is
// stored again.
func fuzzStoredRecord[T any, R storedRecord[T]](f *testing.F, samples ...T) {
	for i := range samples {
		f.Add(R(&samples[i]).Append(nil))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		var first, second T
		if R(&first).Decode(record) != nil {
			return
		}
		if err := R(&second).Decode(R(&first).Append(nil)); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v with error %v", first, second, err)
		}
	})
}

func FuzzBucketRecord(f *testing.F) { fuzzStoredRecord(f, sampleBucket()) }
func FuzzObjectRecord(f *testing.F) { fuzzStoredRecord(f, sampleObject(), samplePagedObject()) }
func FuzzUploadRecord(f *testing.F) { fuzzStoredRecord(f, sampleUpload()) }
func FuzzPartRecord(f *testing.F)   { fuzzStoredRecord(f, samplePart()) }

// piecePage gives a manifest page the methods of a record.
type piecePage []Piece

func (p *piecePage) Append(dst []byte) []byte { return AppendPage(dst, *p) }

func (p *piecePage) Decode(page []byte) error {
	var piece Piece
	return DecodePage(page, &piece, func() { *p, piece = append(*p, piece), Piece{} })
}

func FuzzManifestPage(f *testing.F) { fuzzStoredRecord(f, piecePage{samplePiece(), {}}) }

func FuzzIndexKeepsKeysAndTheirOrder(f *testing.F) {
	f.Add([]byte("a"), []byte("a\x00"), []byte{0xFF})
	f.Add([]byte("\x00\x01"), []byte("\x00\xff"), []byte{0, 1})
	f.Fuzz(func(t *testing.T, a, b, suffix []byte) {
		if len(a) == 0 || bytes.Compare(a, b) >= 0 {
			return
		}
		index := BucketID{0, 1}.Versions()
		entry, past := index.Key(nil, a, suffix), index.Past(nil, a)
		if bytes.Compare(entry, past) >= 0 || bytes.Compare(past, index.Key(nil, b, nil)) > 0 {
			t.Errorf("%q and %q are out of order", a, b)
		}
		if key, rest, err := index.Parse(entry); err != nil || !bytes.Equal(key, a) || !bytes.Equal(rest, suffix) {
			t.Errorf("%q, %q came back as %q, %q with error %v", a, suffix, key, rest, err)
		}
	})
}
