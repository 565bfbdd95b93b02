package mirror

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// change applies a repeatable step to every member, and then calls commit under
// f.mu. It returns when the step holds on enough stamped mirrors, or the drives
// are abandoned.
func (f *FS) change(step func(*member) error, commit func()) {
	f.awaitWritable()
	if err := f.attempt(step, commit); err != nil {
		f.mu.Lock()
		f.stuck, f.stuckCause = f.stuck+1, err
		f.mu.Unlock()
		f.cfg.Logger.Error("metadata writes are stalled", "cause", err)
		f.cfg.OnStall(err)
		f.requestRepair()
		for ; err != nil; err = f.attempt(step, commit) {
			f.pause(err, f.nextChange())
		}
		f.mu.Lock()
		f.stuck--
		f.mu.Unlock()
	}
	f.awaitWritable()
}

// attempt drops the members that fail, provided that another succeeds. Lack of
// space is no reason to give up a good copy, so that fails the attempt.
func (f *FS) attempt(step func(*member) error, commit func()) error {
	f.gate.RLock()
	defer f.gate.RUnlock()
	if f.Abandoned() == nil {
		members := f.current()
		_, errs := onEach(f, members, func(m *member) (none, error) { return none{}, step(m) })
		if slices.ContainsFunc(errs, noSpace) {
			return ErrNoSpace
		}
		if !f.judge(members, errs) {
			return fmt.Errorf("every metadata mirror is failing: %w", errors.Join(errs...))
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	commit()
	return nil
}

// awaitWritable returns once the members are stamped or the drives abandoned.
func (f *FS) awaitWritable() {
	var deadline time.Time
	for {
		f.mu.Lock()
		ready, short, changed := f.writable() || f.abandoned != nil, f.short, f.changed
		f.mu.Unlock()
		switch {
		case ready:
			return
		case short:
			f.pause(errTooFew, changed)
			continue
		case deadline.IsZero():
			// A stamp may first have to wait out a drive that hangs.
			deadline = time.Now().Add(3 * f.cfg.Timeout)
		}
		select {
		case <-changed:
		case <-time.After(time.Until(deadline)):
			f.declareShort(false)
		}
	}
}

// pause holds a stalled change back until something has changed.
func (f *FS) pause(cause error, changed <-chan none) {
	f.mu.Lock()
	if !f.patient && f.abandoned == nil {
		f.abandoned = cause
		f.broadcast()
	}
	abandoned := f.abandoned != nil
	f.mu.Unlock()
	if !abandoned {
		select {
		case <-changed:
		case <-time.After(f.cfg.RetryInterval):
		}
	}
}

// declareShort stalls the file system unless it is writable or, if hopeful, a
// repair is yet to be tried.
func (f *FS) declareShort(hopeful bool) {
	f.mu.Lock()
	news := !f.short && !f.writable() && (!hopeful || len(f.wake) == 0)
	if news {
		f.short = true
		f.broadcast()
	}
	f.mu.Unlock()
	if news {
		f.cfg.Logger.Error("metadata is read-only", "cause", errTooFew)
		f.cfg.OnStall(errTooFew)
	}
}

func (f *FS) nextChange() <-chan none {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.changed
}

// broadcast requires f.mu.
func (f *FS) broadcast() {
	close(f.changed)
	f.changed = make(chan none)
}
