package meta

import (
	"math"

	"github.com/penstock/penstock/checksum"
)

// Manifest says which extents hold an object's bytes. It is a list of pieces,
// cut into pages. A short one is a single page inside the object's record, and
// that of an empty object may have none. A longer one has a key for each page,
// and the record says enough of them to find an offset or a part with one Get.
// Pages belong to one version, and never change.
type Manifest struct {
	Inline []byte
	ID     ManifestID
	Pages  []PageSpan
}

// PageSpan says how much of an object one page covers.
type PageSpan struct {
	SizeBytes int64
	Pieces    int
}

func (m *Manifest) appendDirectory(dst []byte) []byte {
	if len(m.Pages) > 0 {
		dst = append(dst, m.ID[:]...)
	}
	for _, span := range m.Pages {
		dst = appendInt(appendInt(dst, span.SizeBytes), span.Pieces)
	}
	return dst
}

func (m *Manifest) decodeDirectory(d *decoder, sizeBytes int64) {
	m.ID = d.id()
	for len(d.rest) > 0 && sizeBytes >= 0 {
		span := PageSpan{d.int64(), d.int(maxPartNumber)}
		m.Pages = append(m.Pages, span)
		sizeBytes -= span.SizeBytes
	}
	if sizeBytes != 0 || len(m.Pages) == 0 || m.Inline != nil {
		d.fail()
	}
}

// Piece is a part of a multipart object, or a run of another object's extents:
//
//	part number, number of extents, each extent's ID (16 bytes) and size,
//	length of the optional fields, optional fields:
//	  18  checksum
//
// What must be known of each part, such as how it is encrypted, goes in those
// fields. A page is a version (1 byte), then pieces.
type Piece struct {
	// Number is the part's number in its upload, or zero.
	Number   int
	Extents  []ExtentRef
	Checksum checksum.Sum
}

// SizeBytes returns the size of the piece.
func (p *Piece) SizeBytes() (n int64) {
	for _, ref := range p.Extents {
		n += ref.SizeBytes
	}
	return n
}

// AppendPage appends a page of pieces to dst.
func AppendPage(dst []byte, pieces []Piece) []byte {
	dst = append(dst, recordVersion)
	for i := range pieces {
		dst = pieces[i].append(dst)
	}
	return dst
}

func (p *Piece) append(dst []byte) []byte {
	dst = appendInt(appendInt(dst, p.Number), len(p.Extents))
	for _, ref := range p.Extents {
		dst = appendInt(append(dst, ref.ID[:]...), ref.SizeBytes)
	}
	var fields [96]byte
	return appendBytes(dst, appendSumField(fields[:0], p.Checksum))
}

// DecodePage reads each piece of a page into p, reusing its Extents, and calls
// visit after each.
func DecodePage(page []byte, p *Piece, visit func()) error {
	d, err := openRecord(page, "manifest page")
	for err == nil && len(d.rest) > 0 {
		if err = p.decode(&d); err == nil {
			visit()
		}
	}
	return err
}

func (p *Piece) decode(d *decoder) error {
	*p = Piece{Number: d.int(maxPartNumber), Extents: p.Extents[:0]}
	room := int64(math.MaxInt64)
	for n := d.int(len(d.rest)); n > 0 && !d.bad; n-- {
		ref := ExtentRef{d.id(), d.int64()}
		if room -= ref.SizeBytes; room < 0 || ref.SizeBytes == 0 {
			d.fail()
		}
		p.Extents = append(p.Extents, ref)
	}
	fields := decoder{rest: d.bytes()}
	fields.bad = d.bad
	return fields.fields("piece", func(tag uint64, value []byte) bool {
		if tag == tagChecksum {
			field := decoder{rest: value}
			p.Checksum = field.sum()
			fields.absorb(field)
		}
		return tag == tagChecksum
	})
}
