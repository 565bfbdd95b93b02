package object

import (
	"errors"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
)

func checkPartNumber(number int) error {
	if number < 1 || number > MaxParts {
		return refuse(ErrInvalidArgument, "a part number is from 1 to %d", MaxParts)
	}
	return nil
}

// partTarget is the part that a request writes.
type partTarget struct {
	bucket *Bucket
	key    []byte
	ref    uploadRef
	upload *Upload
	number int
}

func (s *Store) findPartTarget(b *Bucket, key, uploadID []byte, number int) (t partTarget, err error) {
	if err := checkPartNumber(number); err != nil {
		return t, err
	}
	t = partTarget{bucket: b, key: key, number: number}
	if t.ref, err = findUpload(b, key, uploadID); err == nil {
		t.upload, err = s.loadUpload(b, t.ref)
	}
	return t, err
}

// UploadPart stores a part, in place of any with its number. It may refuse the
// request before it has read any of the body.
func (s *Store) UploadPart(b *Bucket, key, uploadID []byte, number int, body *Body) (Result, error) {
	t, err := s.findPartTarget(b, key, uploadID, number)
	if err != nil {
		return Result{}, err
	}
	algorithm := t.upload.Algorithm
	if algorithm == checksum.None {
		algorithm = body.Algorithm
	} else if body.Algorithm != algorithm && (body.Algorithm != checksum.None || t.upload.Composite) {
		return Result{}, refuse(ErrInvalidRequest, "the upload was created with %s, so each part needs a checksum of that algorithm", algorithm)
	}
	return s.storePart(t, body, algorithm)
}

// storePart only reads the records of the bucket and the upload, and adds to
// counters, so parts with different numbers never conflict.
func (s *Store) storePart(t partTarget, body *Body, algorithm checksum.Algorithm) (Result, error) {
	sec, err := s.unlock(&t.upload.Encryption, body.CustomerKey)
	if err != nil {
		return Result{}, err
	}
	site, err := s.siteFor(t.bucket, t.key, body.SizeBytes, &t.upload.Attributes, t.upload.Reduced)
	if err != nil {
		return Result{}, err
	}
	data, err := s.receive(body, algorithm, MaxPartBytes, &sec, site)
	if err != nil {
		return Result{}, err
	}
	defer data.Release()

	part := meta.Part{Bucket: t.bucket.ID, MD5: data.md5, Piece: meta.Piece{Number: t.number, Extents: data.Refs, Checksum: data.sum}}
	partKey := t.ref.id.PartKey(t.number)
	err = s.updateKey(t.bucket, partKey, func(tx *meta.Txn, b *Bucket) error {
		if _, err := t.ref.require(tx); err != nil {
			return err
		}
		var old meta.Part
		record, err := tx.Get(partKey)
		if err == nil {
			err = old.Decode(record)
		}
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		data.Stage(tx)
		part.ModifiedMillis = s.now().UnixMilli()
		tx.Put(partKey, part.Append(nil))
		tx.Add(b.usageKey, meta.Counters{meta.UsagePartBytes: data.SizeBytes - old.SizeBytes()})
		return s.stripes.Drop(tx, old.Extents)
	})
	summary := meta.Summary{SizeBytes: data.SizeBytes, ModifiedMillis: part.ModifiedMillis, ETag: part.ETag(), Algorithm: algorithm}
	return Result{Summary: summary, Checksum: data.sum, Encrypted: sec.Mode}, err
}

// PartCopyRequest is what UploadPartCopy says besides the destination.
type PartCopyRequest struct {
	Source Source
	// Range, if set, needs both of its ends, inside the source.
	Range      Range
	RequireAll bool
	// Watch, if set, times the stages of the work.
	Watch *telemetry.Watch
	// CustomerKey is the upload's SSE-C key, or nil.
	CustomerKey []byte
}

// CopyPart stores a part with the bytes of an object. It reads them, because
// the part's ETag is their MD5.
func (s *Store) CopyPart(b *Bucket, key, uploadID []byte, number int, req *PartCopyRequest) (Result, error) {
	r := req.Range
	if r.Set && (r.First < 0 || r.Last < r.First) {
		return Result{}, refuse(ErrInvalidArgument, "the source's range must have the form bytes=first-last")
	}
	t, err := s.findPartTarget(b, key, uploadID, number)
	if err != nil {
		return Result{}, err
	}
	s.copying <- struct{}{}
	defer func() { <-s.copying }()
	source := Object{Watch: req.Watch}
	err = restarting(func() error {
		if err := s.loadSource(&req.Source, &source); err != nil {
			return err
		}
		if r.Set {
			if r.Last >= source.SizeBytes {
				return refuse(ErrInvalidRange, "the range is not within the source's %d bytes", source.SizeBytes)
			}
			source.Offset, source.Length = r.First, r.Last-r.First+1
		}
		if err := req.Source.admit(source.Length); err != nil {
			return err
		}
		return s.open(&source)
	})
	if err != nil {
		return Result{}, err
	}
	result, err := s.storePart(t, &Body{Reader: &source, SizeBytes: source.Length, RequireAll: req.RequireAll, CustomerKey: req.CustomerKey, Watch: req.Watch}, t.upload.Algorithm)
	if err == nil {
		s.NoteAccess(req.Source.Bucket, req.Source.Key, &source)
	}
	return result, errors.Join(err, source.Close())
}

// PartPage is a page of an upload's parts. The next one starts after the
// number of the last.
type PartPage struct {
	Upload    *Upload
	Parts     []meta.Part
	Truncated bool
}

// ListParts returns the parts numbered above after: at most limit, which is
// cut to MaxEntries.
func (s *Store) ListParts(b *Bucket, key, uploadID []byte, after, limit int) (page PartPage, err error) {
	ref, err := findUpload(b, key, uploadID)
	if err != nil {
		return page, err
	}
	if limit = min(limit, MaxEntries); limit > 0 && after < MaxParts {
		err = s.scanParts(ref.id, max(after, 0), func(part *meta.Part, _, _ []byte) bool {
			if page.Truncated = len(page.Parts) == limit; !page.Truncated {
				page.Parts = append(page.Parts, *part)
			}
			return !page.Truncated
		})
	}
	if err == nil {
		// An upload that is here now was here during the scan.
		page.Upload, err = s.loadUpload(b, ref)
	}
	return page, err
}

// scanParts calls visit with the parts numbered above after, until it returns
// false. It may keep the part, but not its key and record.
func (s *Store) scanParts(id meta.UploadID, after int, visit func(part *meta.Part, key, record []byte) bool) error {
	return s.scan(id.PartKey(after+1), id.PartKey(MaxParts+1), func(key, record []byte) (bool, error) {
		var part meta.Part
		if err := part.Decode(record); err != nil {
			return false, err
		}
		return visit(&part, key, record), nil
	})
}

// takeParts removes the records of an upload's first limit parts, on the
// condition that they are unchanged. Their extents are the caller's to keep or drop.
func (s *Store) takeParts(tx *meta.Txn, id meta.UploadID, limit int) (parts []meta.Part, err error) {
	var sizeBytes int64
	err = s.scanParts(id, 0, func(part *meta.Part, key, record []byte) bool {
		tx.Expect(key, record)
		tx.Delete(key)
		parts, sizeBytes = append(parts, *part), sizeBytes+part.SizeBytes()
		return len(parts) < limit
	})
	if sizeBytes > 0 {
		tx.Add(parts[0].Bucket.UsageKey(), meta.Counters{meta.UsagePartBytes: -sizeBytes})
	}
	return parts, err
}
