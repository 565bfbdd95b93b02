package lifecycle

import (
	"math"
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto"
)

const (
	maxIDChars       = 255
	maxPrefixBytes   = 1024
	maxTagKeyChars   = 128
	maxTagValueChars = 256
	maxTags          = 10
	maxKeptVersions  = 100
	maxDays          = math.MaxInt32
)

func parseRule(e *element) (rule, error) {
	r := rule{filter: filter{aboveBytes: -1, belowBytes: math.MaxInt64}, dateMillis: never}
	err := e.each(func(c *element) (err error) {
		switch c.name() {
		case "ID":
			err = r.parseID(c)
		case "Status":
			r.enabled, err = c.choice("Enabled", "Disabled")
		case "Prefix":
			err = r.parseCondition(e, c)
		case "Filter":
			err = r.parseFilter(c)
		case "Expiration":
			err = r.parseExpiration(c)
		case "NoncurrentVersionExpiration":
			err = r.parseNoncurrent(c)
		case "AbortIncompleteMultipartUpload":
			err = r.parseAbort(c)
		case "Transition", "NoncurrentVersionTransition":
			err = refuseTransition(c)
		default:
			err = e.unknown(c)
		}
		return err
	})
	if err != nil {
		return r, err
	}
	return r, r.check(e)
}

// check judges how the parts of a rule go together.
func (r *rule) check(e *element) error {
	bySize := r.aboveBytes >= 0 || r.belowBytes < math.MaxInt64
	switch {
	case e.child("Status") == nil:
		return malformed("A Rule needs a Status.")
	case e.child("Prefix") != nil && e.child("Filter") != nil:
		return malformed("A Rule takes a Filter or a Prefix, not both.")
	case e.child("Expiration") == nil && r.noncurrentDays == 0 && r.abortDays == 0:
		return s3proto.ErrInvalidRequest.WithMessage("A Rule needs at least one action.")
	case r.aboveBytes >= r.belowBytes:
		return s3proto.ErrInvalidRequest.WithMessage("ObjectSizeGreaterThan must be less than ObjectSizeLessThan.")
	case r.abortDays > 0 && (len(r.tags) > 0 || bySize):
		return s3proto.ErrInvalidRequest.WithMessage("AbortIncompleteMultipartUpload cannot be filtered by tags or size.")
	case r.loneMarkers && len(r.tags) > 0:
		return s3proto.ErrInvalidRequest.WithMessage("ExpiredObjectDeleteMarker cannot be filtered by tags.")
	}
	return nil
}

func refuseTransition(e *element) error {
	if date := e.child("Date"); date != nil {
		if _, err := date.date(); err != nil {
			return err
		}
	}
	return s3proto.ErrNotImplemented.WithMessagef("%s is not supported; a rule can only expire.", e.name())
}

func (r *rule) parseID(e *element) error {
	id, err := e.text()
	if utf8.RuneCountInString(id) > maxIDChars {
		return invalid("A rule's ID can have at most %d characters.", maxIDChars)
	}
	r.escapedID = url.PathEscape(id)
	return err
}

func (f *filter) parseFilter(e *element) error {
	if len(e.Children) > 1 {
		return malformed("A Filter takes one condition; put several inside And.")
	}
	return e.each(func(c *element) error {
		if c.name() != "And" {
			return f.parseCondition(e, c)
		}
		return c.each(func(condition *element) error { return f.parseCondition(c, condition) }, "Tag")
	})
}

func (f *filter) parseCondition(parent, e *element) (err error) {
	switch e.name() {
	case "Prefix":
		if f.prefix, err = e.text(); len(f.prefix) > maxPrefixBytes {
			err = invalid("A Prefix can have at most %d bytes.", maxPrefixBytes)
		}
	case "Tag":
		err = f.parseTag(e)
	case "ObjectSizeGreaterThan":
		f.aboveBytes, err = e.number(0, math.MaxInt64)
	case "ObjectSizeLessThan":
		f.belowBytes, err = e.number(1, math.MaxInt64)
	default:
		err = parent.unknown(e)
	}
	return err
}

func (f *filter) parseTag(e *element) error {
	var t tag
	err := e.each(func(c *element) (err error) {
		switch c.name() {
		case "Key":
			t.key, err = c.text()
		case "Value":
			t.value, err = c.text()
		default:
			err = e.unknown(c)
		}
		return err
	})
	switch {
	case err != nil:
		return err
	case t.key == "" || utf8.RuneCountInString(t.key) > maxTagKeyChars || utf8.RuneCountInString(t.value) > maxTagValueChars:
		return s3proto.ErrInvalidTag.WithMessagef("A Tag needs a Key of 1 to %d characters, and a Value of at most %d.", maxTagKeyChars, maxTagValueChars)
	case slices.ContainsFunc(f.tags, func(other tag) bool { return other.key == t.key }):
		return s3proto.ErrInvalidRequest.WithMessagef("A Filter names the tag %q twice.", t.key)
	case len(f.tags) == maxTags:
		return s3proto.ErrInvalidRequest.WithMessagef("A Filter can have at most %d tags, as an object can.", maxTags)
	}
	f.tags = append(f.tags, t)
	return nil
}

func (r *rule) parseExpiration(e *element) error {
	err := e.each(func(c *element) (err error) {
		switch c.name() {
		case "Days":
			r.days, err = c.number(1, maxDays)
		case "Date":
			r.dateMillis, err = c.date()
		case "ExpiredObjectDeleteMarker":
			r.loneMarkers, err = c.choice("true", "false")
		default:
			err = e.unknown(c)
		}
		return err
	})
	byDays, byDate := r.days > 0, r.dateMillis != never
	if err == nil && (len(e.Children) == 0 || byDays && byDate || r.loneMarkers && (byDays || byDate)) {
		return malformed("Expiration takes one of Days, Date and ExpiredObjectDeleteMarker.")
	}
	return err
}

func (r *rule) parseNoncurrent(e *element) error {
	err := e.each(func(c *element) (err error) {
		switch c.name() {
		case "NoncurrentDays":
			r.noncurrentDays, err = c.number(1, maxDays)
		case "NewerNoncurrentVersions":
			r.keptVersions, err = c.number(0, maxKeptVersions)
		default:
			err = e.unknown(c)
		}
		return err
	})
	if err == nil && r.noncurrentDays == 0 {
		return malformed("NoncurrentVersionExpiration needs NoncurrentDays.")
	}
	return err
}

func (r *rule) parseAbort(e *element) error {
	err := e.each(func(c *element) (err error) {
		if c.name() != "DaysAfterInitiation" {
			return e.unknown(c)
		}
		r.abortDays, err = c.number(1, maxDays)
		return err
	})
	if err == nil && r.abortDays == 0 {
		return malformed("AbortIncompleteMultipartUpload needs DaysAfterInitiation.")
	}
	return err
}
