package accounts

import (
	"sync"
	"time"
)

// meter estimates what a tenant uses. It outlives the views, as uploads do.
type meter struct {
	mu sync.Mutex
	// measured is when usage was last read, and revision is the catalog's at that time.
	measured time.Time
	revision uint64
	// storedBytes is the last measure, plus every reservation that has ended since.
	// It errs upwards, so nothing is refused without a new measure.
	storedBytes   int64
	reservedBytes int64
}

// Reservation is the room that one write holds in a quota. The zero value holds none.
type Reservation struct {
	meter *meter
	bytes int64
}

// Limited reports whether Reserve has found a quota.
func (room *Reservation) Limited() bool { return room.meter != nil }

// Release ends the reservation. Call it once the write is committed or has failed.
func (room *Reservation) Release() {
	if m := room.meter; m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.reservedBytes -= room.bytes
		m.storedBytes += room.bytes
		*room = Reservation{}
	}
}

// Reserve raises a reservation to totalBytes, or returns ErrQuotaExceeded if that
// would take the tenant past its quota. A negative size counts as zero. A tenant
// without a quota costs a look in the cache.
//
// The writes of one node never pass the quota together. A node of a cluster does
// not see the others' reservations, nor what they stored in the last second.
func (r *Registry) Reserve(room *Reservation, tenant string, totalBytes int64) error {
	now := r.cfg.Now()
	v, err := r.current(now)
	if err != nil {
		return err
	}
	t, err := r.tenant(v, tenant)
	if err != nil || t.QuotaBytes == 0 {
		return err
	}
	if totalBytes > t.QuotaBytes {
		return ErrQuotaExceeded
	}
	if room.meter == nil {
		room.meter = r.meterOf(tenant)
	}
	m, moreBytes := room.meter, max(totalBytes-room.bytes, 0)
	m.mu.Lock()
	defer m.mu.Unlock()
	fits := func() bool { return moreBytes <= t.QuotaBytes-m.storedBytes-m.reservedBytes }
	if !recent(m.measured, now) || m.revision != v.catalog.Revision || !fits() {
		usedBytes, _, err := r.cfg.Usage(tenant)
		if err != nil {
			return err
		}
		m.measured, m.revision, m.storedBytes = now, v.catalog.Revision, usedBytes
	}
	if !fits() {
		return ErrQuotaExceeded
	}
	m.reservedBytes += moreBytes
	room.bytes += moreBytes
	return nil
}

func (r *Registry) meterOf(tenant string) *meter {
	m, ok := r.meters.Load(tenant)
	if !ok {
		m, _ = r.meters.LoadOrStore(tenant, new(meter))
	}
	return m.(*meter)
}

// CheckQuota is Reserve for a write that holds no room yet, and only asks whether it would fit.
func (r *Registry) CheckQuota(tenant string, incomingBytes int64) error {
	var room Reservation
	defer room.Release()
	return r.Reserve(&room, tenant, incomingBytes)
}
