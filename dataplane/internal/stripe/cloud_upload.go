package stripe

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/meta"
)

const (
	maxCloudBlockBytes = 1 << 20
	// An upload ends within uploadTime, so none can land after its intent has
	// expired and been cleaned up. A long move renews its intents. No commit frees
	// the object of an intent that expires, so it gets the time of the quarantine.
	uploadTime     = 2 * time.Hour
	intentLifetime = history.QuarantineTime + intentRenewal
	intentRenewal  = time.Hour
	// strayTime is how long a pool is given to finish an upload that failed here.
	strayTime = 15 * time.Minute
)

func (m *move) renew() error {
	now := m.store.now()
	if now.Sub(m.renewed) < intentRenewal {
		return nil
	}
	m.renewed = now
	return m.store.setDue(m.uploads, now.Add(intentLifetime).UnixMilli())
}

// upload records an intent, and then stores src as the part's cloud copy.
func (m *move) upload(ctx context.Context, part *Written, src *Reader, fromCloud bool) error {
	s, o := m.store, meta.CloudObject{Pool: m.to.Cloud, ID: part.Refs[0].ID}
	pool, err := s.cloudPool(o.Pool)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, uploadTime)
	defer cancel()
	intent := meta.Write{Key: o.Key(meta.CloudLoose), Value: meta.CloudRecord(s.now().Add(intentLifetime).UnixMilli())}
	// Moving to a cloud pool is a way out of full drives, so it may use the reserve.
	if err := s.meta.Commit(&meta.Batch{Writes: []meta.Write{intent}, Frees: m.to.NoDrives}); err != nil {
		return err
	}
	blockBytes := s.cloudExtent(part.SizeBytes).BlockBytes
	body := &cloudBody{
		src: src, pace: m.pace, remaining: part.SizeBytes, buf: make([]byte, min(int64(blockBytes), part.SizeBytes)),
		copy: meta.CloudCopy{CloudObject: o, BlockBytes: blockBytes},
	}
	if fromCloud {
		body.pace = func(work func() error) error { return work() }
	}
	err = pool.Put(ctx, s.cloudName(o.ID), body, part.SizeBytes)
	if err = cmp.Or(body.end(), cloudError(o, err)); err == nil && body.remaining > 0 {
		err = cloudError(o, io.ErrShortWrite)
	}
	if err != nil {
		return errors.Join(err, s.setDue([]meta.CloudObject{o}, s.now().Add(strayTime).UnixMilli()))
	}
	m.uploads, part.extents[0].Cloud = append(m.uploads, o), body.copy
	return nil
}

// cloudBody is an upload's body. It reads a block in each turn, and sums it.
type cloudBody struct {
	// mu is needed since an HTTP client may go on reading after its call returns.
	mu          sync.Mutex
	src         io.Reader
	pace        Pace
	remaining   int64
	buf, unsent []byte
	blocks      int
	copy        meta.CloudCopy
	err         error
}

func (b *cloudBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	if len(b.unsent) == 0 {
		if b.remaining == 0 {
			return 0, io.EOF
		}
		block := b.buf[:min(int64(len(b.buf)), b.remaining)]
		if b.err = b.pace(func() error { _, err := io.ReadFull(b.src, block); return noEOF(err) }); b.err != nil {
			return 0, b.err
		}
		b.copy.AddSum(checksum.Block(b.copy.ID, 0, b.blocks, block))
		b.unsent, b.remaining, b.blocks = block, b.remaining-int64(len(block)), b.blocks+1
	}
	n := copy(p, b.unsent)
	b.unsent = b.unsent[n:]
	return n, nil
}

// end refuses further reads, and returns the source's error if it had one.
func (b *cloudBody) end() (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	err, b.err = b.err, io.ErrClosedPipe
	return err
}
