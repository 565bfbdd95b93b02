package object

import (
	"time"

	"github.com/penstock/penstock/meta"
)

// The longest default retention.
const (
	maxDefaultYears = 100
	maxDefaultDays  = 36_500
)

// maxRetentionMinutes bounds a legacy compliant bucket's period, at about 4,000 years.
const maxRetentionMinutes = 1<<31 - 1

// checkRemovable is the one judge of whether a version may be removed for good.
func (s *Store) checkRemovable(b *Bucket, o *meta.Object, bypassGovernance bool) error {
	switch {
	case b.Compliant && b.LegalHold:
		return refuse(ErrComplianceConflict, "the bucket is under a legal hold")
	case b.Compliant && (s.now().UnixMilli()-o.ModifiedMillis)/time.Minute.Milliseconds() < int64(b.RetentionMinutes):
		return refuse(ErrComplianceConflict, "the object is within the bucket's retention period")
	case o.Lock.Hold == meta.HoldOn:
		return refuse(ErrLocked, "the version is under a legal hold")
	case s.binds(o.Lock.Retention, bypassGovernance):
		return retained(o.Lock.Retention)
	}
	return nil
}

func (s *Store) binds(r meta.Retention, bypassGovernance bool) bool {
	return (r.Mode == meta.Compliance || r.Mode == meta.Governance && !bypassGovernance) && s.now().UnixMilli() < r.UntilMillis
}

func retained(r meta.Retention) error {
	return refuse(ErrLocked, "the version is retained until %s", r.Until().Format(time.RFC3339))
}

// RequireLock refuses a bucket that was made without object lock.
func (b *Bucket) RequireLock() error {
	if !b.ObjectLock {
		return refuse(ErrInvalidRequest, "the bucket does not have object lock enabled")
	}
	return nil
}

// checkLock judges the lock that a request asks for.
func (s *Store) checkLock(b *Bucket, lock meta.Lock) error {
	if lock == (meta.Lock{}) {
		return nil
	}
	if err := b.RequireLock(); err != nil {
		return err
	}
	if lock.Mode != meta.NoRetention && lock.UntilMillis <= s.now().UnixMilli() {
		return refuse(ErrInvalidArgument, "the retain-until date must be in the future")
	}
	return nil
}

// DefaultRetention returns that of a version which is written now without one.
func (b *Bucket) DefaultRetention(now time.Time) meta.Retention {
	if b.DefaultMode == meta.NoRetention {
		return meta.Retention{}
	}
	return meta.Retention{Mode: b.DefaultMode, UntilMillis: now.UTC().AddDate(b.DefaultYears, 0, b.DefaultDays).UnixMilli()}
}

// SetDefaultRetention sets the retention of new versions that ask for none: so
// many days or years. With NoRetention both must be zero.
func (s *Store) SetDefaultRetention(b *Bucket, mode meta.LockMode, days, years int) error {
	if days < 0 || days > maxDefaultDays || years < 0 || years > maxDefaultYears || (mode == meta.NoRetention) != (days+years == 0) {
		return refuse(ErrInvalidRetentionPeriod, "a default retention lasts 1 to %d days, or 1 to %d years", maxDefaultDays, maxDefaultYears)
	}
	return s.UpdateSettings(b, func(settings *meta.Settings) error {
		if !settings.ObjectLock {
			return refuse(ErrInvalidBucketState, "object lock can be enabled only when a bucket is created")
		}
		settings.DefaultMode, settings.DefaultDays, settings.DefaultYears = mode, days, years
		return nil
	})
}

// SetRetention replaces a version's retention, and returns its ID. One that
// still binds can only be made longer.
func (s *Store) SetRetention(b *Bucket, key, versionID []byte, r meta.Retention, bypassGovernance bool, conditions ...Match) (meta.VersionID, error) {
	if err := b.RequireLock(); err != nil {
		return 0, err
	}
	if err := s.checkLock(b, meta.Lock{Retention: r}); err != nil {
		return 0, err
	}
	return s.amend(b, key, versionID, conditions, meta.EventLock, func(o *meta.Object) error {
		if old := o.Lock.Retention; s.binds(old, bypassGovernance) && (r.Mode != old.Mode || r.UntilMillis < old.UntilMillis) {
			return retained(old)
		}
		o.Lock.Retention = r
		return nil
	})
}

// SetLegalHold places or lifts a version's legal hold, and returns its ID.
func (s *Store) SetLegalHold(b *Bucket, key, versionID []byte, hold meta.Hold, conditions ...Match) (meta.VersionID, error) {
	if err := b.RequireLock(); err != nil {
		return 0, err
	}
	return s.amend(b, key, versionID, conditions, meta.EventLock, func(o *meta.Object) error {
		o.Lock.Hold, o.HeldBySource = hold, false
		return nil
	})
}

// SetCompliance changes the settings of a legacy compliant bucket.
func (s *Store) SetCompliance(b *Bucket, retentionMinutes int, legalHold, autoDelete bool) error {
	return s.UpdateSettings(b, func(settings *meta.Settings) error {
		switch {
		case !settings.Compliant:
			return ErrNotCompliant
		case retentionMinutes < settings.RetentionMinutes || retentionMinutes > maxRetentionMinutes:
			return refuse(ErrInvalidRequest, "the retention period can only grow, from %d to at most %d minutes", settings.RetentionMinutes, maxRetentionMinutes)
		}
		settings.RetentionMinutes, settings.LegalHold, settings.AutoDelete = retentionMinutes, legalHold, autoDelete
		return nil
	})
}
