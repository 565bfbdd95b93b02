package object

import (
	"bytes"
	"encoding/hex"
	"errors"

	"github.com/penstock/penstock/meta"
)

// A walk reads this many records at one moment, and hands over a batch once it has this many extents.
const (
	holdingsPerPage = 256
	extentsPerBatch = 4096
)

// Holding is a version or an unfinished upload, with what it takes to read it.
type Holding struct {
	Holder
	Extents    []meta.ExtentID
	Encryption meta.Encryption
	// Damaged is set if one of its records is missing or cannot be decoded.
	Damaged bool

	index     meta.Index
	isUpload  bool
	recordKey []byte
}

// WalkHoldings visits those of a bucket, or with "" of all, in batches of bounded size.
// Unlike Audit, it works while the store changes. What changes meanwhile may be missed.
func (s *Store) WalkHoldings(bucket string, visit func([]Holding) error) error {
	if bucket != "" {
		b, err := s.Bucket([]byte(bucket))
		if err != nil {
			return err
		}
		return s.walkBucketHoldings(b, visit)
	}
	for last := ""; ; {
		buckets, err := s.BucketsAfter(last)
		if err != nil || len(buckets) == 0 {
			return err
		}
		for _, b := range buckets {
			if err := s.walkBucketHoldings(b, visit); err != nil {
				return err
			}
			last = b.Name
		}
	}
}

func (s *Store) walkBucketHoldings(b *Bucket, visit func([]Holding) error) error {
	for _, table := range []Holding{{index: b.ID.Objects()}, {index: b.ID.Versions()}, {index: b.ID.Uploads(), isUpload: true}} {
		table.Bucket = b.Name
		for lower, upper := table.index.Range(nil); ; {
			var keys, records [][]byte
			err := s.scan(lower, upper, func(key, record []byte) (bool, error) {
				keys, records = append(keys, bytes.Clone(key)), append(records, bytes.Clone(record))
				return len(keys) < holdingsPerPage, nil
			})
			if err == nil {
				err = s.visitHoldings(table, keys, records, visit)
			}
			if err != nil {
				return err
			}
			if len(keys) < holdingsPerPage {
				break
			}
			lower = append(bytes.Clone(keys[len(keys)-1]), 0)
		}
	}
	return nil
}

func (s *Store) visitHoldings(table Holding, keys, records [][]byte, visit func([]Holding) error) error {
	for next := 0; next < len(keys); {
		var batch []Holding
		for extents := 0; next < len(keys) && extents < extentsPerBatch; next++ {
			table.recordKey = keys[next]
			h, err := s.describeHolding(table, records[next])
			if err != nil {
				return err
			}
			if h != nil {
				batch, extents = append(batch, *h), extents+len(h.Extents)
			}
		}
		if err := visit(batch); err != nil {
			return err
		}
	}
	return nil
}

// Reload returns what is in a holding's place now, or nil. It tells a holding that
// has lost its data from one that was deleted or moved while the data was looked for.
func (s *Store) Reload(h Holding) (*Holding, error) {
	record, err := orNil(s.meta.Get(nil, h.recordKey))
	if record == nil {
		return nil, err
	}
	return s.describeHolding(h, record)
}

// describeHolding returns nil for a delete marker.
func (s *Store) describeHolding(at Holding, record []byte) (*Holding, error) {
	key, suffix, err := at.index.Parse(at.recordKey)
	if err != nil {
		return nil, err
	}
	h := &Holding{Holder: Holder{Bucket: at.Bucket, Key: string(key)}, index: at.index, isUpload: at.isUpload, recordKey: at.recordKey}
	var o meta.Object
	if h.isUpload {
		err = s.describeUpload(h, suffix, record)
	} else if err = o.Decode(record); err == nil {
		if o.DeleteMarker {
			return nil, nil
		}
		if o.Versioned || len(suffix) > 0 {
			h.VersionID = o.VersionID().String()
		}
		h.Encryption = o.Encryption
		var p meta.Piece
		err = s.eachPiece(&o.Manifest, &p, nil, func(place) { h.add(&p) })
	}
	h.Damaged = errors.Is(err, meta.ErrCorrupt) || errors.Is(err, errOvertaken)
	if h.Damaged {
		return h, nil
	}
	return h, err
}

func (s *Store) describeUpload(h *Holding, id, record []byte) error {
	h.UploadID = hex.EncodeToString(id)
	if len(id) != len(meta.UploadID{}) {
		return meta.ErrCorrupt
	}
	var u meta.Upload
	if err := u.Decode(record); err != nil {
		return err
	}
	h.Encryption = u.Encryption
	return s.scanParts(meta.UploadID(id), 0, func(part *meta.Part, _, _ []byte) bool {
		h.add(&part.Piece)
		return true
	})
}

func (h *Holding) add(p *meta.Piece) {
	for _, ref := range p.Extents {
		h.Extents = append(h.Extents, ref.ID)
	}
}
