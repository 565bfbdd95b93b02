package api

import (
	"errors"
	"io"
	"math"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/s3proto"
)

// checkQuota charges the addressed bucket's owner, whoever writes.
func (c *call) checkQuota(incomingBytes int64) error {
	// The cap keeps an absurd length from overflowing a sum.
	err := c.Accounts.CheckQuota(c.bucket.Owner, min(incomingBytes, math.MaxInt64/2))
	if errors.Is(err, accounts.ErrQuotaExceeded) {
		return s3proto.ErrQuotaExceeded
	}
	return err
}

// quotaStepBytes is how far a body is read between checks, each of which may
// have to measure the tenant's usage.
const quotaStepBytes = 8 << 20

// quotaReader fails a body of undeclared length that does not fit the quota:
// at its end, and on the way, so that an endless one cannot fill the drives.
type quotaReader struct {
	src                     io.Reader
	check                   func(totalBytes int64) error
	readBytes, checkedBytes int64
}

func (r *quotaReader) Read(p []byte) (int, error) {
	n, err := r.src.Read(p)
	r.readBytes += int64(n)
	if unchecked := r.readBytes - r.checkedBytes; unchecked >= quotaStepBytes || unchecked > 0 && errors.Is(err, io.EOF) {
		if refusal := r.check(r.readBytes); refusal != nil {
			return 0, refusal
		}
		r.checkedBytes = r.readBytes
	}
	return n, err
}
