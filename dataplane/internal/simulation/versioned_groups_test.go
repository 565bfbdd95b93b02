package simulation

import (
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// drawBatch returns deletions of certain keys, which may repeat a key or a version.
func (w *versionedWorld) drawBatch() (batch []object.Deletion) {
	for range 2 + w.rng.IntN(6) {
		k := pick(w.rng, w.keys...)
		if !k.certain() {
			continue
		}
		d := object.Deletion{Key: []byte(k.name), BypassGovernance: w.oneIn(2)}
		if s := k.possible[0]; len(s) > 0 && (len(s)+len(batch) >= maxVersions || !w.oneIn(3)) {
			d.VersionID = []byte(pick(w.rng, s[0], pick(w.rng, s...)).id)
		}
		batch = append(batch, d)
	}
	return batch
}

// afterBatch returns what a batch makes of a key: named versions go first, and
// then come the markers. If answered, it also checks each of the key's answers.
func (w *versionedWorld) afterBatch(k *versionedKey, batch []object.Deletion, answered bool) stack {
	s, nowMillis := k.possible[0], w.nowMillis.Load()
	for _, d := range batch {
		if string(d.Key) != k.name || d.VersionID == nil {
			continue
		}
		var refusal error
		marker := false
		if i := slices.IndexFunc(s, func(v version) bool { return v.id == string(d.VersionID) }); i >= 0 {
			if marker = s[i].marker; s[i].locked(nowMillis, d.BypassGovernance) {
				refusal = object.ErrLocked
			} else {
				s = s.without(s[i])
			}
		}
		w.expect(!answered || errors.Is(d.Err, refusal) && d.Marker == marker,
			"%s %s is answered with %v and marker %v, not %v and %v", k.name, d.VersionID, d.Err, d.Marker, refusal, marker)
	}
	for _, d := range batch {
		if string(d.Key) != k.name || d.VersionID != nil {
			continue
		}
		s = s.push(markerAt(nowMillis), w.settings.Versioning)
		marks := w.settings.Versioning != meta.Unversioned
		w.expect(!answered || d.Err == nil && d.Marker == marks, "%s is answered with %v and marker %v", k.name, d.Err, d.Marker)
		if answered && marks {
			w.learnID(s, d.Version)
		}
	}
	return s
}

// deleteBatch removes versions and hides keys in one request.
func (w *versionedWorld) deleteBatch() {
	batch, name := w.drawBatch(), "delete"
	for _, d := range batch {
		name += fmt.Sprintf(" (%s %q, bypass %v)", d.Key, d.VersionID, d.BypassGovernance)
	}
	changes := func(k *versionedKey) bool { return !slices.Equal(k.possible[0], w.afterBatch(k, batch, false)) }
	acknowledged := w.perform(operation{name, true, slices.ContainsFunc(w.keys, changes), func() error {
		return w.engine.Objects.DeleteAll(w.bucket, batch)
	}})
	for _, k := range w.keys {
		switch {
		case !k.certain():
		case acknowledged:
			k.possible = []stack{w.afterBatch(k, batch, true)}
		case changes(k):
			k.possible, k.failedAt = append(k.possible, w.afterBatch(k, batch, false)), w.model.settlements
		}
	}
}

// racer is one of several requests that write a key at once.
type racer struct {
	version
	acknowledged bool
	gotID        meta.VersionID
}

// race sends puts, and perhaps a delete, to one key at once. They may land in
// any order, but each that is acknowledged must land.
func (w *versionedWorld) race(k *versionedKey) {
	var racers []*racer
	var ops []operation
	for puts := 2 + w.rng.IntN(2); len(racers) < puts; {
		// Only its size tells which unanswered put a listing shows.
		if size := w.drawSize(); !slices.ContainsFunc(racers, func(r *racer) bool { return r.sizeBytes == int64(size) }) {
			r, op := w.racingPut(k, w.drawContent(size))
			racers, ops = append(racers, r), append(ops, op)
		}
	}
	if w.oneIn(2) {
		r, op := w.racingDelete(k)
		racers, ops = append(racers, r), append(ops, op)
	}
	if w.oneIn(6) {
		w.armCut(40)
	}
	k.failedAt = w.model.settlements
	w.perform(ops...)
	for _, r := range racers {
		if r.acknowledged {
			alone := stack(nil).push(r.version, w.settings.Versioning)
			if len(alone) > 0 {
				w.learnID(alone, r.gotID)
				r.version = alone[0]
			}
		}
	}
	k.possible = landings(k.possible[0], racers, w.settings.Versioning)
	if w.listVersions() && k.certain() {
		w.readKey(k)
	}
}

func (w *versionedWorld) racingPut(k *versionedKey, c *content) (*racer, operation) {
	tags := w.drawTags()
	v, encrypt, lock := w.drawVersion(c, tags)
	r := &racer{version: v}
	return r, operation{fmt.Sprintf("%s: race to put %v", k.name, v), true, true, func() error {
		request := &object.PutRequest{Body: bodyOf(c), Attributes: meta.Attributes{Tags: tags}, Encrypt: encrypt, Lock: lock}
		result, err := w.engine.Objects.Put(w.bucket, []byte(k.name), request)
		if err == nil {
			r.acknowledged, r.gotID, r.etag = true, result.Version, etagOf(result.ETag)
		}
		return err
	}}
}

func (w *versionedWorld) racingDelete(k *versionedKey) (*racer, operation) {
	r := &racer{version: markerAt(w.nowMillis.Load())}
	return r, operation{name: k.name + ": race to delete", needsHealth: true, run: func() error {
		d := object.Deletion{Key: []byte(k.name)}
		err := w.engine.Objects.DeleteOne(w.bucket, &d)
		r.acknowledged, r.gotID = err == nil, d.Version
		return err
	}}
}

// landings returns what the racers make of s in every order, with and without
// each one that was not acknowledged.
func landings(s stack, racers []*racer, versioning meta.Versioning) (all []stack) {
	if !slices.ContainsFunc(racers, func(r *racer) bool { return r.acknowledged }) {
		all = append(all, s)
	}
	for i, r := range racers {
		others := slices.Delete(slices.Clone(racers), i, i+1)
		all = append(all, landings(s.push(r.version, versioning), others, versioning)...)
	}
	return all
}
