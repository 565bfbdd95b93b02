package mirror

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// restIntervals is how many retry intervals a failed drive is left alone.
const restIntervals = 60

// quorum is the number of mirrors that a write needs.
func (f *FS) quorum() int { return min(2, f.parity()+1) }

// writable requires f.mu.
func (f *FS) writable() bool { return f.stamped == f.changes && f.listedMembers() >= f.quorum() }

// listedMembers requires f.mu.
func (f *FS) listedMembers() (n int) {
	for _, m := range f.members {
		if m.drive.listed {
			n++
		}
	}
	return n
}

// memberOn requires f.mu.
func (f *FS) memberOn(d *drive) *member {
	for _, m := range f.members {
		if m.drive.ID == d.ID {
			return m
		}
	}
	return nil
}

// usableDrives requires f.mu.
func (f *FS) usableDrives() (usable []*drive) {
	now := time.Now()
	for _, d := range f.drives {
		if d.listed && !now.Before(d.retryAt) {
			usable = append(usable, d)
		}
	}
	return usable
}

// drop requires f.mu.
func (f *FS) drop(m *member) {
	if i := slices.Index(f.members, m); i >= 0 {
		f.members = slices.Delete(slices.Clone(f.members), i, i+1)
		f.changes++
		f.requestRepair()
		go m.close()
	}
}

// dropUnlisted keeps members on drives out of service only while there is no
// other to read from. It requires f.mu.
func (f *FS) dropUnlisted() {
	if !slices.ContainsFunc(f.members, func(m *member) bool { return m.drive.listed && !m.suspect.Load() }) {
		return
	}
	for _, m := range f.members {
		if !m.drive.listed {
			f.drop(m)
		}
	}
}

// judge acts on the outcome of a call to each of the members, and reports
// whether one that is still a member succeeded. If so, those that failed are
// dropped. If not, they are all there is, and are kept as suspects.
func (f *FS) judge(members []*member, errs []error) (survivor bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, m := range members {
		if errs[i] == nil && slices.Contains(f.members, m) {
			survivor = true
			m.suspect.Store(false)
		}
	}
	for i, m := range members {
		if errs[i] == nil || !slices.Contains(f.members, m) {
			continue
		}
		// A folder that was wiped says nothing against its drive.
		if !m.suspect.Swap(true) && !errors.Is(errs[i], fs.ErrNotExist) {
			f.report(m.drive, errs[i])
		}
		if survivor {
			f.cfg.Logger.Warn("dropping a metadata mirror", "drive", m.drive.Dir, "cause", errs[i])
			if !errors.Is(errs[i], fs.ErrNotExist) {
				f.rest(m.drive)
			}
			f.drop(m)
		}
	}
	return survivor
}

// memberFailed drops a member, unless it is the last.
func (f *FS) memberFailed(failed *member, err error) {
	members := f.current()
	if i := slices.Index(members, failed); i >= 0 && len(members) > 1 {
		errs := make([]error, len(members))
		errs[i] = err
		for j, m := range members {
			if j != i && m.suspect.Load() {
				return
			}
		}
		f.judge(members, errs)
	}
}

// driveFailed leaves a drive out of stamps and new mirrors for a while.
func (f *FS) driveFailed(d *drive, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rest(d)
	if noSpace(err) {
		d.retryAt = time.Now().Add(f.cfg.RetryInterval)
	}
	f.report(d, err)
}

// rest requires f.mu.
func (f *FS) rest(d *drive) {
	d.failedAt = time.Now()
	d.retryAt = d.failedAt.Add(restIntervals * f.cfg.RetryInterval)
}

func (f *FS) report(d *drive, err error) {
	if !noSpace(err) && !disk.OutOfDescriptors(err) {
		go f.cfg.OnDriveError(d.ID, err)
	}
}
