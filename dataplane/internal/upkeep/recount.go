package upkeep

import (
	"errors"
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

const (
	// maxRecountedExtents and recountPatience keep a recount to stores where it is cheap.
	maxRecountedExtents = 50_000
	recountPatience     = 500 * time.Millisecond
)

var errTooManyToRecount = errors.New("the extents are too many to count for a status")

// recount is one reading of the extents' records, which all who ask meanwhile share.
type recount struct {
	// after is the time of the survey that it brings up to date.
	after time.Time
	// done is closed when the rest is set.
	done          chan struct{}
	health        stripe.Health
	err           error
	began, rested time.Time
}

// outdated reports whether another recount may begin. One that gave up is not
// tried again before the next survey.
func (r *recount) outdated(surveyedAt time.Time) bool {
	select {
	case <-r.done:
		return !r.after.Equal(surveyedAt) || !errors.Is(r.err, errTooManyToRecount) && time.Now().After(r.rested)
	default:
		return false
	}
}

// Recounted returns a status, which may be another node's, with the writes since its
// survey counted in. That matters most in a small store, which can double between two
// surveys. A large one keeps the survey's figures. So does a degraded one, which is
// surveyed often, and whose records do not show everything that it lacks.
func (k *Keeper) Recounted(status Status) Status {
	if status.Stale || status.Health.Degraded > 0 || status.Health.Extents > maxRecountedExtents {
		return status
	}
	k.mu.Lock()
	r := k.recount
	if r == nil || r.outdated(status.SurveyedAt) {
		r = &recount{after: status.SurveyedAt, done: make(chan struct{}), began: k.Now()}
		k.recount = r
		go r.run(k.Stripes) // Metadata that hangs must not hold up the status.
	}
	k.mu.Unlock()
	select {
	case <-r.done:
		if r.err == nil && r.after.Equal(status.SurveyedAt) {
			status.Health, status.SurveyedAt = r.health, r.began
		}
	case <-time.After(recountPatience):
	}
	return status
}

func (r *recount) run(stripes *stripe.Store) {
	defer close(r.done)
	began, pages := time.Now(), 0
	r.health, r.err = stripes.Recount(func(readPage func() error) error {
		// Each of the two tables takes a page however small it is, and however busy the machine.
		if pages++; pages > 2 && time.Since(began) > recountPatience {
			return errTooManyToRecount
		}
		return readPage()
	})
	r.rested = time.Now().Add(restFactor * time.Since(began))
}
