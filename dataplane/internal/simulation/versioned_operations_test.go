package simulation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
)

// change sends a request that must turn a key's versions into next, or, if
// refusal is set, must end in that error and leave them alone.
func (w *versionedWorld) change(k *versionedKey, name string, next stack, refusal error, send func() error) {
	before := k.possible[0]
	if refusal != nil {
		next = before
	}
	changes := !slices.Equal(before, next)
	acknowledged := w.perform(operation{k.name + ": " + name, true, changes, func() error {
		err := send()
		if refusal != nil && errors.Is(err, refusal) {
			return nil
		}
		w.expect(err != nil || refusal == nil, "%s: %s went through, and should meet %q", k.name, name, refusal)
		for _, wrong := range []error{object.ErrLocked, object.ErrNoSuchKey, object.ErrNoSuchVersion, object.ErrDeleteMarker} {
			w.expect(!errors.Is(err, wrong), "%s: %s is refused: %v", k.name, name, err) // No fault excuses these.
		}
		return err
	}})
	if acknowledged {
		k.possible = []stack{next}
	} else if changes {
		k.possible, k.failedAt = []stack{before, next}, w.model.settlements
	}
}

func (w *versionedWorld) drawRetention() meta.Retention {
	return meta.Retention{
		Mode:        pick(w.rng, meta.Governance, meta.Compliance),
		UntilMillis: w.nowMillis.Load() + pick[int64](w.rng, 3*stepMillis, dayMillis, 3*dayMillis, 30*dayMillis),
	}
}

func keyBytes(customerKey string) []byte {
	if customerKey == "" {
		return nil
	}
	return []byte(customerKey)
}

func (w *versionedWorld) drawTags() meta.Pairs { return tagged(pick(w.rng, "", "hot", "cold", "cold")) }

// drawVersion returns the encryption and the lock to ask for, and the version that they make.
func (w *versionedWorld) drawVersion(c *content, tags meta.Pairs) (v version, encrypt object.Encrypt, lock meta.Lock) {
	v = version{record: record{writtenMillis: w.nowMillis.Load(), sizeBytes: int64(len(c.data)), tags: string(tags)}, content: c}
	if w.oneIn(3) {
		v.customerKey = strings.Repeat(pick(w.rng, "a", "b"), sse.KeyBytes)
		v.encryption, encrypt.CustomerKey = meta.EncryptedByCustomer, keyBytes(v.customerKey)
	} else if encrypt.Managed = w.oneIn(3); encrypt.Managed || w.settings.Encrypt {
		v.encryption = meta.EncryptedByStore
	}
	if w.settings.ObjectLock {
		lock = meta.Lock{Retention: pick(w.rng, meta.Retention{}, w.drawRetention()), Hold: pick(w.rng, 0, 0, meta.HoldOff, meta.HoldOn)}
	}
	if v.lock = lock; lock.Mode == meta.NoRetention && w.settings.DefaultMode != meta.NoRetention {
		v.lock.Retention = meta.Retention{Mode: w.settings.DefaultMode, UntilMillis: v.writtenMillis + int64(w.settings.DefaultDays)*dayMillis}
	}
	return v, encrypt, lock
}

// write adds a version with a drawn lock and encryption.
func (w *versionedWorld) write(k *versionedKey, name string, c *content, tags meta.Pairs, send func(object.Encrypt, meta.Lock) (object.Result, error)) {
	v, encrypt, lock := w.drawVersion(c, tags)
	next := k.possible[0].push(v, w.settings.Versioning)
	w.change(k, fmt.Sprintf("%s as %v", name, v), next, nil, func() error {
		result, err := send(encrypt, lock)
		if err == nil {
			w.learnID(next, result.Version)
			next[0].etag = etagOf(result.ETag)
			showsMD5 := v.customerKey == "" && result.ETag.Parts == 0
			w.expect((next[0].etag == c.etag) == showsMD5, "%v got the ETag %v", c, result.ETag)
		}
		return err
	})
}

// learnID gives the newest version the ID that it was acknowledged with.
func (w *versionedWorld) learnID(s stack, id meta.VersionID) {
	w.expect((id == meta.NullVersion) == (s[0].id == "null"), "%v got the ID %v", s[0], id)
	w.expect(id == meta.NullVersion || !w.issued[id], "the ID %v is issued twice", id)
	s[0].id, w.issued[id] = id.String(), true
}

func (w *versionedWorld) putVersion(k *versionedKey) {
	c, tags := w.drawContent(w.drawSize()), w.drawTags()
	w.write(k, "put", c, tags, func(encrypt object.Encrypt, lock meta.Lock) (object.Result, error) {
		return w.engine.Objects.Put(w.bucket, []byte(k.name), &object.PutRequest{Body: bodyOf(c), Attributes: meta.Attributes{Tags: tags}, Encrypt: encrypt, Lock: lock})
	})
}

func (w *versionedWorld) uploadVersion(k *versionedKey) {
	c, objects, key := w.drawContent(w.drawSize()), w.engine.Objects, []byte(k.name)
	tags := w.drawTags()
	w.write(k, "upload", c, tags, func(encrypt object.Encrypt, lock meta.Lock) (object.Result, error) {
		u, err := objects.CreateUpload(w.bucket, key, &object.UploadRequest{Attributes: meta.Attributes{Tags: tags}, Encrypt: encrypt, Lock: lock})
		if err != nil {
			return object.Result{}, err
		}
		id, body := u.AppendID(nil), bodyOf(c)
		body.CustomerKey = encrypt.CustomerKey
		part, err := objects.UploadPart(w.bucket, key, id, 1, &body)
		if err != nil {
			return object.Result{}, err
		}
		parts := []object.CompletedPart{{Number: 1, ETag: []byte(etagOf(part.ETag))}}
		return objects.CompleteUpload(w.bucket, key, id, &object.CompleteRequest{Parts: parts})
	})
}

func (w *versionedWorld) copyVersion(to *versionedKey) {
	from := pick(w.rng, w.keys...)
	if !from.certain() || len(from.possible[0]) == 0 || from == to && w.settings.Versioning == meta.Unversioned {
		return
	}
	v := pick(w.rng, from.possible[0]...)
	if v.marker {
		return
	}
	source := object.Source{Bucket: w.bucket, Key: []byte(from.name), VersionID: []byte(v.id), CustomerKey: keyBytes(v.customerKey)}
	w.write(to, "copy "+from.name+" "+v.id, v.content, meta.Pairs(v.tags), func(encrypt object.Encrypt, lock meta.Lock) (object.Result, error) {
		return w.engine.Objects.Copy(w.bucket, []byte(to.name), &object.CopyRequest{Source: source, Encrypt: encrypt, Lock: lock})
	})
}

func (w *versionedWorld) deleteKey(k *versionedKey) {
	next := k.possible[0].push(markerAt(w.nowMillis.Load()), w.settings.Versioning)
	w.change(k, "delete", next, nil, func() error {
		d := object.Deletion{Key: []byte(k.name)}
		err := w.engine.Objects.DeleteOne(w.bucket, &d)
		if err == nil && w.settings.Versioning != meta.Unversioned {
			w.expect(d.Marker, "the delete of %s made no marker", k.name)
			w.learnID(next, d.Version)
		}
		return err
	})
}

func (w *versionedWorld) deleteVersion(k *versionedKey, i int) {
	v, bypass := k.possible[0][i], w.oneIn(2)
	var refusal error
	if v.locked(w.nowMillis.Load(), bypass) {
		refusal = object.ErrLocked
	}
	w.change(k, fmt.Sprintf("delete %v, bypass %v", v, bypass), k.possible[0].without(v), refusal, func() error {
		return w.engine.Objects.DeleteOne(w.bucket, &object.Deletion{Key: []byte(k.name), VersionID: []byte(v.id), BypassGovernance: bypass})
	})
}

func (w *versionedWorld) setRetention(k *versionedKey, i int) {
	v, r, bypass := k.possible[0][i], pick(w.rng, meta.Retention{}, w.drawRetention(), w.drawRetention()), w.oneIn(2)
	var refusal error
	if v.marker {
		refusal = object.ErrDeleteMarker
	} else if extends := r.Mode == v.lock.Mode && r.UntilMillis >= v.lock.UntilMillis; !extends && v.retained(w.nowMillis.Load(), bypass) {
		refusal = object.ErrLocked
	}
	next := k.possible[0].withLock(i, meta.Lock{Retention: r, Hold: v.lock.Hold})
	w.change(k, fmt.Sprintf("retain %v as %+v, bypass %v", v, r, bypass), next, refusal, func() error {
		_, err := w.engine.Objects.SetRetention(w.bucket, []byte(k.name), []byte(v.id), r, bypass)
		return err
	})
}

func (w *versionedWorld) setHold(k *versionedKey, i int, hold meta.Hold) {
	v := k.possible[0][i]
	var refusal error
	if v.marker {
		refusal = object.ErrDeleteMarker
	}
	next := k.possible[0].withLock(i, meta.Lock{Retention: v.lock.Retention, Hold: hold})
	w.change(k, fmt.Sprintf("set the hold of %v to %d", v, hold), next, refusal, func() error {
		_, err := w.engine.Objects.SetLegalHold(w.bucket, []byte(k.name), []byte(v.id), hold)
		return err
	})
}

func (w *versionedWorld) setTags(k *versionedKey, i int) {
	v, tags, next := k.possible[0][i], w.drawTags(), slices.Clone(k.possible[0])
	var refusal error
	if v.marker {
		refusal = object.ErrDeleteMarker
	}
	next[i].tags = string(tags)
	w.change(k, fmt.Sprintf("tag %v as %q", v, tags), next, refusal, func() error {
		_, err := w.engine.Objects.SetTags(w.bucket, []byte(k.name), []byte(v.id), tags)
		return err
	})
}

// expire runs a lifecycle pass. One that fails may have made any of its removals.
func (w *versionedWorld) expire() {
	w.resolve()
	w.moveClock(stepMillis)
	if w.oneIn(4) {
		w.armCut(20)
	}
	passed := w.perform(operation{name: fmt.Sprintf("expire by %+v", w.rule), needsHealth: true, run: func() error {
		return lifecycle.NewExpirer(w.engine.Objects, w.now).Pass(context.Background(), atOnce)
	}})
	for _, k := range w.keys {
		walk := func(from []stack) (to []stack) {
			for _, s := range from {
				to = append(to, outcomes(s, w.rule.removals(k.name, s, w.settings.Versioning, w.nowMillis.Load()), passed)...)
			}
			return to
		}
		if k.possible = walk(k.possible); w.passCutShort {
			k.possible = append(k.possible, walk(k.possible)...)
		}
		if k.failedAt = w.model.settlements; passed {
			k.failedAt-- // Nothing is in flight, so the next listing decides.
		}
	}
	w.passCutShort = !passed || !w.healthy() || w.disk.IsCut()
	w.insistOn(w.listVersions) // It tells the IDs of the new markers.
}

// listVersions pages through the bucket, and reports whether it could.
func (w *versionedWorld) listVersions() bool {
	limit := pick(w.rng, 1, 3, object.MaxEntries)
	return w.perform(operation{name: fmt.Sprint("list versions in pages of ", limit), run: func() (err error) {
		found, last := map[string][]record{}, ""
		visit := func(e *object.VersionEntry) {
			key := string(e.Key)
			w.expect(key >= last && e.IsLatest == (key != last), "%s is listed after %s, latest: %v", key, last, e.IsLatest)
			last, found[key] = key, append(found[key], recordOf(&e.Object))
		}
		for page := (object.VersionPage{Page: object.Page{Truncated: true}}); page.Truncated; {
			if page, err = w.engine.Objects.ListVersions(w.bucket, object.Query{After: page.Last, Limit: limit}, page.LastID, visit); err != nil {
				return err
			}
		}
		for _, k := range w.keys {
			// A stalled commit may land between two pages.
			if k.certain() || w.model.settlements > k.failedAt || limit == object.MaxEntries {
				w.check(k.saw(found[k.name], w.model.settlements))
			}
			delete(found, k.name)
		}
		w.expect(len(found) == 0, "keys are listed that nobody wrote: %v", found)
		return nil
	}})
}

func recordOf(o *meta.Object) record {
	return record{o.VersionID().String(), etagOf(o.ETag), o.ModifiedMillis, o.DeleteMarker, o.SizeBytes, o.Lock, o.Encryption.Mode, string(o.Tags)}
}

// read asks for v by an ID, or with none for the current version.
func (w *versionedWorld) read(k *versionedKey, id string, v version, refusal error) operation {
	return operation{name: fmt.Sprintf("get %s %q", k.name, id), run: func() error {
		r := &reading{key: k.name}
		err := w.engine.Objects.Open(w.bucket, []byte(k.name), &object.ReadRequest{VersionID: []byte(id), CustomerKey: keyBytes(v.customerKey)}, &r.object)
		if refusal != nil && errors.Is(err, refusal) {
			return nil
		}
		if err != nil {
			return err
		}
		if got := recordOf(&r.object.Object); refusal != nil || got != v.record {
			w.check(fmt.Errorf("%s %q is %+v, and should be %v with the error %w", k.name, id, got, v, refusal))
			return r.object.Close()
		}
		r.want = v.content.data
		return w.finish(r)
	}}
}

// readKey reads the current version, each by its ID, and those under a
// customer's key with a wrong one too. It reports whether it could.
func (w *versionedWorld) readKey(k *versionedKey) bool {
	s := k.possible[0]
	reads := []operation{w.read(k, "", version{}, object.ErrNoSuchKey)}
	if len(s) > 0 && !s[0].marker {
		reads[0] = w.read(k, "", s[0], nil)
	}
	for _, v := range s {
		if v.marker {
			reads = append(reads, w.read(k, v.id, v, object.ErrDeleteMarker))
			continue
		}
		reads = append(reads, w.read(k, v.id, v, nil))
		if v.customerKey != "" {
			v.customerKey = strings.ToUpper(v.customerKey)
			reads = append(reads, w.read(k, v.id, v, sse.ErrWrongKey))
		}
	}
	return w.perform(reads...)
}

func (w *versionedWorld) checkUsage() error {
	var want object.Usage
	for _, k := range w.keys {
		for _, v := range k.possible[0] {
			if !v.marker {
				want.Objects, want.DataBytes = want.Objects+1, want.DataBytes+v.sizeBytes
			}
		}
	}
	usage, err := w.engine.Objects.Usage(w.bucket)
	if err != nil || usage != want {
		return cmp.Or(err, fmt.Errorf("the usage is %+v, not %+v", usage, want))
	}
	return nil
}
