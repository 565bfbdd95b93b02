package api

import (
	"errors"
	"io"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/s3proto"
)

// reserve holds room for the request's data in the quota of the bucket's owner, whoever writes.
func (c *call) reserve(totalBytes int64) error {
	return quotaAnswer(c.Accounts.Reserve(&c.room, c.bucket.Owner, totalBytes))
}

// foreseeQuota refuses a write that cannot fit, before its body is sent. Room is
// reserved only as the data arrives, so that a client which stalls holds none.
func (c *call) foreseeQuota() error {
	if err := c.reserve(0); err != nil || !c.room.Limited() || c.req.Method != put {
		return err
	}
	p, err := c.req.Payload()
	if err != nil {
		return err
	}
	return quotaAnswer(c.Accounts.CheckQuota(c.bucket.Owner, p.Size()))
}

func quotaAnswer(err error) error {
	if errors.Is(err, accounts.ErrQuotaExceeded) {
		return s3proto.ErrQuotaExceeded
	}
	return err
}

// quotaStepBytes is how far a body is read between checks, each of which may
// have to measure the tenant's usage.
const quotaStepBytes = 8 << 20

// quotaReader fails a body that does not fit the quota:
// at its end, and on the way, so that an endless one cannot fill the drives.
type quotaReader struct {
	src   io.Reader
	check func(totalBytes int64) error
	// sizeBytes is the declared length, or -1.
	sizeBytes               int64
	readBytes, checkedBytes int64
}

func (r *quotaReader) Read(p []byte) (int, error) {
	n, err := r.src.Read(p)
	r.readBytes += int64(n)
	ended := errors.Is(err, io.EOF) || r.readBytes == r.sizeBytes
	if unchecked := r.readBytes - r.checkedBytes; unchecked >= quotaStepBytes || unchecked > 0 && ended {
		if refusal := r.check(r.readBytes); refusal != nil {
			return 0, refusal
		}
		r.checkedBytes = r.readBytes
	}
	return n, err
}
