package object

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/penstock/penstock/meta"
)

const (
	// partsPerCommit bounds a commit that drops the parts of an aborted upload.
	partsPerCommit = 128
	// keysPerScan bounds how many keys a sweep holds at once.
	keysPerScan = 1024
)

// AbortUpload ends an upload and drops its parts.
func (s *Store) AbortUpload(b *Bucket, key, uploadID []byte) error {
	return s.abortIf(b, key, uploadID, func(*Bucket) bool { return true })
}

// abortIf asks wanted about the bucket as it is at the commit.
func (s *Store) abortIf(b *Bucket, key, uploadID []byte, wanted func(*Bucket) bool) error {
	ref, err := findUpload(b, key, uploadID)
	if err != nil {
		return err
	}
	aborted := false
	err = s.update(b, func(tx *meta.Txn, b *Bucket) error {
		if aborted = wanted(b); !aborted {
			return nil
		}
		return ref.abort(tx)
	})
	if err != nil || !aborted {
		return err
	}
	// The upload has ended whatever happens now. ExpireUploads drops any parts
	// that a failure leaves, and reports it if that fails too.
	_ = s.dropParts(ref.id)
	return nil
}

// abort swaps the upload's record for a mark. No part can be committed after
// that, so they can be dropped at leisure, and after a crash too.
func (ref uploadRef) abort(tx *meta.Txn) error {
	if _, err := ref.require(tx); err != nil {
		return err
	}
	tx.Frees()
	tx.Delete(ref.recordKey)
	tx.Put(ref.id.AbortedKey(), nil)
	return nil
}

// dropParts drops the parts of an aborted upload, and then its mark.
func (s *Store) dropParts(id meta.UploadID) (err error) {
	for done := false; !done && err == nil; {
		err = s.transact(func(tx *meta.Txn) error {
			parts, err := s.takeParts(tx, id, partsPerCommit)
			if err != nil {
				return err
			}
			tx.Frees()
			if done = len(parts) < partsPerCommit; done {
				tx.Delete(id.AbortedKey())
			}
			var refs []meta.ExtentRef
			for i := range parts {
				refs = append(refs, parts[i].Extents...)
			}
			return s.stripes.Drop(tx, refs)
		})
	}
	return err
}

// discardUpload aborts an upload whose bucket may be gone, and reports whether
// it was still there.
func (s *Store) discardUpload(ref uploadRef) (bool, error) {
	switch err := s.transact(ref.abort); {
	case errors.Is(err, ErrNoSuchUpload):
		return false, nil
	case err != nil:
		return false, err
	}
	return true, s.dropParts(ref.id)
}

// ExpireUploads aborts the uploads that are older than UploadLifetime, and
// returns their number. It also finishes aborts that were cut short. Call it
// now and then; several nodes may do so at once.
func (s *Store) ExpireUploads(ctx context.Context) (expired int, err error) {
	deadline := s.now().Add(-UploadLifetime)
	lower, upper := meta.AllUploads()
	err = s.sweepUploads(ctx, lower, upper, func(ref uploadRef) error {
		if ref.id.Started().After(deadline) {
			return nil
		}
		found, err := s.discardUpload(ref)
		if found {
			expired++
		}
		return err
	})
	lower, upper = meta.AbortedUploads()
	return expired, errors.Join(err, s.sweepUploads(ctx, lower, upper, func(ref uploadRef) error { return s.dropParts(ref.id) }))
}

// sweepUploads calls visit for each upload or mark in a range, with no scan
// open. One that fails does not keep the others from their turn; the first
// failure is returned.
func (s *Store) sweepUploads(ctx context.Context, lower, upper []byte, visit func(uploadRef) error) (failure error) {
	for {
		var keys [][]byte
		err := s.scan(lower, upper, func(key, _ []byte) (bool, error) {
			keys = append(keys, bytes.Clone(key))
			return len(keys) < keysPerScan, nil
		})
		if err != nil {
			return err
		}
		for _, key := range keys {
			if err := ctx.Err(); err != nil {
				return err
			}
			id, err := meta.ParseUploadKey(key)
			if err == nil {
				err = visit(uploadRef{id, key})
			}
			failure = cmp.Or(failure, err)
		}
		if len(keys) < keysPerScan {
			return failure
		}
		lower = append(keys[len(keys)-1], 0)
	}
}
