package accounts

import (
	"sync"
	"time"
)

// meter estimates a tenant's usage: the last measure, plus all admitted since.
type meter struct {
	mu       sync.Mutex
	measured time.Time
	bytes    int64
}

// CheckQuota returns ErrQuotaExceeded if incomingBytes more would take a tenant
// past its quota. A negative size counts as zero. A tenant without a quota costs
// a look in the cache.
//
// It is exact for one upload at a time on one node, and never refuses on an
// estimate. Nothing is reserved, so uploads that run together may overshoot by
// their sizes, and a cluster by what other nodes stored in the last second.
func (r *Registry) CheckQuota(tenant string, incomingBytes int64) error {
	now := r.cfg.Now()
	v, err := r.current(now)
	if err != nil {
		return err
	}
	t, err := r.tenant(v, tenant)
	if err != nil || t.QuotaBytes == 0 {
		return err
	}
	if incomingBytes = max(incomingBytes, 0); incomingBytes > t.QuotaBytes {
		return ErrQuotaExceeded
	}
	m := &t.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	if !recent(m.measured, now) || incomingBytes > t.QuotaBytes-m.bytes {
		usedBytes, _, err := r.cfg.Usage(tenant)
		if err != nil {
			return err
		}
		m.measured, m.bytes = now, usedBytes
	}
	if incomingBytes > t.QuotaBytes-m.bytes {
		return ErrQuotaExceeded
	}
	m.bytes += incomingBytes
	return nil
}
