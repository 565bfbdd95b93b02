package s3proto

import "sync/atomic"

// claimStepBytes is the unit of claims, so that growing one seldom touches the shared count.
const claimStepBytes = 16 << 10

var errNoMemory = ErrSlowDown.WithMessage("The server has no memory to spare for this request.")

// Budget bounds the heap memory that many requests hold together. It is safe for concurrent use.
type Budget struct {
	limitBytes int64
	usedBytes  atomic.Int64
}

// NewBudget returns a Budget of limitBytes.
func NewBudget(limitBytes int64) *Budget { return &Budget{limitBytes: limitBytes} }

// UsedBytes returns the sum of the claims.
func (b *Budget) UsedBytes() int64 { return b.usedBytes.Load() }

// Claim is one request's share of a Budget. Without a Budget it is unlimited.
type Claim struct {
	Budget    *Budget
	heldBytes int64
}

// Raise makes the claim cover totalBytes, or fails with SlowDown. It never waits, since
// requests that each hold a part would wait for one another. The first 16 KiB are free, so that
// small requests pass whatever the large ones do.
func (c *Claim) Raise(totalBytes int) error {
	moreBytes := int64(totalBytes-1)/claimStepBytes*claimStepBytes - c.heldBytes
	if moreBytes <= 0 {
		return nil
	}
	for b := c.Budget; b != nil; {
		used := b.usedBytes.Load()
		if used+moreBytes > b.limitBytes {
			return errNoMemory
		}
		if b.usedBytes.CompareAndSwap(used, used+moreBytes) {
			break
		}
	}
	c.heldBytes += moreBytes
	return nil
}

// Release gives the claim back. It can then be raised again.
func (c *Claim) Release() {
	if c.Budget != nil && c.heldBytes > 0 {
		c.Budget.usedBytes.Add(-c.heldBytes)
	}
	c.heldBytes = 0
}
