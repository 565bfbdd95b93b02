package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/meta"
)

const dayMillis = 24 * 60 * 60 * 1000

// record is what a listing says of a version or a delete marker.
type record struct {
	// id and etag are empty until the engine has told them.
	id, etag string
	// writtenMillis is shared only by the versions of one step: the clock moves before each.
	writtenMillis int64
	marker        bool
	sizeBytes     int64
	lock          meta.Lock
	encryption    meta.EncryptionMode
	// tags holds a meta.Pairs.
	tags string
}

// tagged returns the tags of a version whose "class" has the value, or none for "".
func tagged(class string) meta.Pairs {
	if class == "" {
		return nil
	}
	return meta.Pairs(nil).Add([]byte("class"), []byte(class))
}

// version is a record, and what it takes to check a read.
type version struct {
	record
	content     *content
	customerKey string
}

func (v version) String() string { return fmt.Sprintf("%+v", v.record) }

func (v version) retained(nowMillis int64, bypass bool) bool {
	return nowMillis < v.lock.UntilMillis && (v.lock.Mode == meta.Compliance || !bypass)
}

func (v version) locked(nowMillis int64, bypass bool) bool {
	return v.lock.Hold == meta.HoldOn || v.retained(nowMillis, bypass)
}

// stack is a key's versions, newest first. Its methods return changed copies.
type stack []version

// push adds a version. Unless versioning is enabled, it replaces the null one.
func (s stack) push(v version, versioning meta.Versioning) stack {
	if versioning != meta.VersioningEnabled {
		v.id = "null"
		s = slices.DeleteFunc(slices.Clone(s), func(old version) bool { return old.id == "null" })
	}
	if v.marker && versioning == meta.Unversioned {
		return s
	}
	return append(stack{v}, s...)
}

func (s stack) without(gone version) stack {
	return slices.DeleteFunc(slices.Clone(s), func(v version) bool { return v.writtenMillis == gone.writtenMillis && v.id == gone.id })
}

func (s stack) withLock(i int, lock meta.Lock) stack {
	s = slices.Clone(s)
	s[i].lock = lock
	return s
}

// fit reports whether a listing shows s, and returns s with the IDs and ETags it lacked.
func (s stack) fit(listed []record) (stack, bool) {
	if len(s) != len(listed) {
		return nil, false
	}
	s = slices.Clone(s)
	for i, r := range listed {
		if s[i].id == "" && r.id != "null" {
			s[i].id = r.id
		}
		if s[i].etag == "" {
			s[i].etag = r.etag
		}
		if s[i].record != r {
			return nil, false
		}
	}
	return s, true
}

func markerAt(nowMillis int64) version {
	return version{record: record{writtenMillis: nowMillis, marker: true}}
}

// versionedKey is the model of one key.
type versionedKey struct {
	name string
	// possible has several stacks after a change that ended in an error. Nothing
	// else changes the key until a listing has decided between them.
	possible []stack
	// failedAt is the model's count of settlements at that error.
	failedAt int
}

func (k *versionedKey) certain() bool { return len(k.possible) == 1 }

// saw holds a listing against the model. It decides only once the failed change
// has landed or never will.
func (k *versionedKey) saw(listed []record, settlements int) error {
	for _, s := range k.possible {
		if fitted, ok := s.fit(listed); ok {
			if k.certain() || settlements > k.failedAt {
				k.possible = []stack{fitted}
			}
			return nil
		}
	}
	return fmt.Errorf("%s has the versions %+v, and should have one of %v", k.name, listed, k.possible)
}

// expiryRule is a lifecycle rule. A zero stands for a condition or an action that it lacks.
type expiryRule struct {
	prefix, class                      string
	aboveBytes, belowBytes             int64
	dateMillis                         int64
	days, noncurrentDays, keptVersions int64
	loneMarkers                        bool
}

func (r expiryRule) filterXML() string {
	prefix, more := "<Prefix>"+r.prefix+"</Prefix>", ""
	if r.class != "" {
		more += "<Tag><Key>class</Key><Value>" + r.class + "</Value></Tag>"
	}
	if r.aboveBytes > 0 {
		more += fmt.Sprintf("<ObjectSizeGreaterThan>%d</ObjectSizeGreaterThan>", r.aboveBytes)
	}
	if r.belowBytes > 0 {
		more += fmt.Sprintf("<ObjectSizeLessThan>%d</ObjectSizeLessThan>", r.belowBytes)
	}
	if more == "" {
		return prefix
	}
	return "<And>" + prefix + more + "</And>"
}

// covers judges a delete marker as an empty version without tags.
func (r expiryRule) covers(v version) bool {
	return (r.class == "" || v.tags == string(tagged(r.class))) &&
		(r.aboveBytes == 0 || v.sizeBytes > r.aboveBytes) && (r.belowBytes == 0 || v.sizeBytes < r.belowBytes)
}

func (r expiryRule) xml() string {
	actions := ""
	if r.days > 0 {
		actions = fmt.Sprintf("<Expiration><Days>%d</Days></Expiration>", r.days)
	} else if r.dateMillis > 0 {
		actions = "<Expiration><Date>" + time.UnixMilli(r.dateMillis).UTC().Format(time.RFC3339) + "</Date></Expiration>"
	} else if r.loneMarkers {
		actions = "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
	}
	if r.noncurrentDays > 0 {
		actions += fmt.Sprintf("<NoncurrentVersionExpiration><NoncurrentDays>%d</NoncurrentDays>", r.noncurrentDays)
		if r.keptVersions > 0 {
			actions += fmt.Sprintf("<NewerNoncurrentVersions>%d</NewerNoncurrentVersions>", r.keptVersions)
		}
		actions += "</NoncurrentVersionExpiration>"
	}
	return "<LifecycleConfiguration><Rule><ID>rule</ID><Status>Enabled</Status><Filter>" +
		r.filterXML() + "</Filter>" + actions + "</Rule></LifecycleConfiguration>"
}

// removals returns the changes that one walk of a pass owes a key, in an order that it may use.
func (r expiryRule) removals(key string, s stack, versioning meta.Versioning, nowMillis int64) (due []func(stack) stack) {
	if len(s) == 0 || !strings.HasPrefix(key, r.prefix) {
		return nil
	}
	// Only whole days count, from midnight to midnight UTC.
	aged := func(v version, days int64) bool {
		return days > 0 && nowMillis/dayMillis-v.writtenMillis/dayMillis > days
	}
	for newer, v := range s[1:] {
		if successor := s[newer]; r.covers(v) && aged(successor, r.noncurrentDays) && int64(newer) >= r.keptVersions && !v.locked(nowMillis, false) {
			due = append(due, func(s stack) stack { return s.without(v) })
		}
	}
	expired := aged(s[0], r.days) || r.dateMillis > 0 && nowMillis >= r.dateMillis
	switch latest := s[0]; {
	case !r.covers(latest):
	case !latest.marker && expired:
		due = append(due, func(s stack) stack { return s.push(markerAt(nowMillis), versioning) })
	case latest.marker && (r.loneMarkers || expired):
		due = append(due, func(s stack) stack {
			if len(s) == 1 {
				return nil
			}
			return s
		})
	}
	return due
}

// outcomes returns what the changes make of s: all of them if complete, or else each subset.
func outcomes(s stack, changes []func(stack) stack, complete bool) []stack {
	all := []stack{s}
	for _, change := range changes {
		for _, partial := range all {
			all = append(all, change(partial))
		}
		if complete {
			all = all[1:]
		}
	}
	return all
}
