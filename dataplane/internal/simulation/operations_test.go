package simulation

import (
	"bytes"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
)

// operation is a request and the check of its answer. It draws its random
// choices when it is made, since it runs beside others. It returns the engine's
// error if the model allows one, and reports anything else to the world.
type operation struct {
	name string
	// needsHealth is set if the operation may fail while any drive is unwell.
	needsHealth bool
	// commits is set if success proves that a commit went through.
	commits bool
	run     func() error
}

func etagOf(s interface{ String() string }) string { return strings.Trim(s.String(), `"`) }

func bodyOf(c *content) object.Body {
	return object.Body{Reader: bytes.NewReader(c.data), SizeBytes: int64(len(c.data))}
}

func holds(match object.Match, c *content) bool {
	return (match.IfMatch == nil || c.tag() == string(match.IfMatch)) && (match.IfNoneMatch == nil || c == nil)
}

func (w *world) put(e *entry, c *content, match object.Match) operation {
	req := &object.PutRequest{Body: bodyOf(c), Match: match}
	if w.oneIn(5) {
		req.Body.SizeBytes = -1
	}
	if w.oneIn(6) { // Bulky records make the metadata flush and compact.
		req.Attributes.Metadata = object.AddMetadata(nil, []byte("bulk"), bytes.Repeat([]byte("x"), 12<<10))
	}
	name := fmt.Sprintf("put %s = %v, if-match %q, if-none-match %q", e.key, c, match.IfMatch, match.IfNoneMatch)
	return operation{name, true, match.IfMatch == nil && match.IfNoneMatch == nil, func() error {
		result, err := w.engine.Objects.Put(w.bucket, []byte(e.key), req)
		switch {
		case errors.Is(err, object.ErrPreconditionFailed), errors.Is(err, object.ErrNoSuchKey):
			w.check(e.narrow("what fails the condition", func(old *content) bool { return !holds(match, old) }))
			return nil
		case err != nil:
			e.tried(c)
			return err
		}
		w.check(e.narrow("what meets the condition", func(old *content) bool { return holds(match, old) }))
		w.expect(etagOf(result.ETag) == c.etag, "%s got the ETag %v", name, result.ETag)
		e.wrote(c)
		return nil
	}}
}

func (w *world) delete(entries []*entry) operation {
	name, batch := "delete", []object.Deletion{}
	for _, e := range entries {
		name, batch = name+" "+e.key, append(batch, object.Deletion{Key: []byte(e.key)})
	}
	return operation{name: name, needsHealth: true, run: func() (err error) {
		if len(batch) == 1 {
			err = w.engine.Objects.Delete(w.bucket, batch[0].Key, object.Match{})
		} else {
			err = w.engine.Objects.DeleteAll(w.bucket, batch)
		}
		for i, e := range entries {
			if err != nil {
				e.tried(nil)
				continue
			}
			w.check(batch[i].Err)
			e.wrote(nil)
		}
		return err
	}}
}

func (w *world) copy(from, to *entry) operation {
	return operation{name: "copy " + from.key + " to " + to.key, needsHealth: true, run: func() error {
		result, err := w.engine.Objects.Copy(w.bucket, []byte(to.key), &object.CopyRequest{Source: object.Source{Bucket: w.bucket, Key: []byte(from.key)}})
		switch {
		case errors.Is(err, object.ErrNoSuchKey):
			w.saw(from, "")
		case err != nil:
			for _, c := range from.candidates() {
				if c != nil {
					to.tried(c)
				}
			}
			return err
		default:
			to.wrote(w.saw(from, etagOf(result.ETag)))
		}
		return nil
	}}
}

// beginUpload also stores a part that is replaced, and one that is never listed.
func (w *world) beginUpload(e *entry, parts []*content) operation {
	surplus := w.drawContent(w.drawSize())
	return operation{fmt.Sprintf("upload parts for %s: %v", e.key, parts), true, true, func() error {
		created, err := w.engine.Objects.CreateUpload(w.bucket, []byte(e.key), &object.UploadRequest{})
		if err != nil {
			return err
		}
		u := &upload{e, created.AppendID(nil), parts}
		send := func(number int, c *content) {
			if body := bodyOf(c); err == nil {
				_, err = w.engine.Objects.UploadPart(w.bucket, []byte(e.key), u.id, number, &body)
			}
		}
		send(1, surplus)
		send(len(parts)+1, surplus)
		for i, part := range parts {
			send(i+1, part)
		}
		if err == nil {
			w.locked(func() { w.model.uploads = append(w.model.uploads, u) })
		}
		return err
	}}
}

func (w *world) endUpload(u *upload, abort bool) operation {
	key := []byte(u.entry.key)
	if abort {
		return operation{name: "abort the upload of " + u.entry.key, needsHealth: true, run: func() error {
			err := w.engine.Objects.AbortUpload(w.bucket, key, u.id)
			w.expect(!errors.Is(err, object.ErrNoSuchUpload), "the upload of %s is lost", key)
			return err
		}}
	}
	whole, sums, req := &content{}, md5.New(), &object.CompleteRequest{}
	for i, part := range u.parts {
		whole.data = append(whole.data, part.data...)
		_, _ = io.Copy(sums, hex.NewDecoder(strings.NewReader(part.etag)))
		req.Parts = append(req.Parts, object.CompletedPart{Number: i + 1, ETag: []byte(part.etag)})
	}
	whole.etag = fmt.Sprintf("%x-%d", sums.Sum(nil), len(u.parts))
	return operation{fmt.Sprintf("complete %s = %v", key, whole), true, true, func() error {
		_, err := w.engine.Objects.CompleteUpload(w.bucket, key, u.id, req)
		w.expect(!errors.Is(err, object.ErrNoSuchUpload) && !errors.Is(err, object.ErrInvalidPart), "completing %s: %v", key, err)
		if err == nil {
			u.entry.wrote(whole)
		} else {
			u.entry.tried(whole)
		}
		return err
	}}
}

// reading is an open object, and the bytes that it has yet to yield.
type reading struct {
	key    string
	object object.Object
	want   []byte
}

// open returns nil if there is nothing to read.
func (w *world) open(e *entry, span object.Range) (*reading, error) {
	r := &reading{key: e.key}
	err := w.engine.Objects.Open(w.bucket, []byte(e.key), &object.ReadRequest{Range: span}, &r.object)
	if errors.Is(err, object.ErrNoSuchKey) {
		w.saw(e, "")
		return nil, nil
	}
	if err != nil && !errors.Is(err, object.ErrInvalidRange) {
		return nil, err
	}
	if c := w.saw(e, etagOf(r.object.ETag)); c != nil {
		r.want = c.data
	}
	size := int64(len(r.want))
	w.expect((err != nil) == (span.Set && span.First >= size), "range %v of the %d bytes of %s: %v", span, size, e.key, err)
	if err != nil {
		return nil, nil
	}
	if span.Set {
		r.want = r.want[min(span.First, size):min(span.Last+1, size)]
	}
	return r, nil
}

var errWrongBytes = errors.New("wrong bytes were read")

// Write compares what is read with what should be.
func (r *reading) Write(p []byte) (int, error) {
	if !bytes.HasPrefix(r.want, p) {
		return 0, fmt.Errorf("%w from %s, %d before the end", errWrongBytes, r.key, len(r.want))
	}
	r.want = r.want[len(p):]
	return len(p), nil
}

func (w *world) finish(r *reading) error {
	_, err := r.object.WriteTo(r)
	w.expect(!errors.Is(err, errWrongBytes), "%v", err)
	w.expect(err != nil || len(r.want) == 0, "%s ends %d bytes early", r.key, len(r.want))
	return errors.Join(err, r.object.Close())
}

func (w *world) get(e *entry, span object.Range) operation {
	return operation{name: fmt.Sprintf("get %s, range %v", e.key, span), run: func() error {
		r, err := w.open(e, span)
		if r == nil {
			return err
		}
		return w.finish(r)
	}}
}

// hold leaves a read open, at its start or partway, until finishHeld.
func (w *world) hold(e *entry) operation {
	partway := w.oneIn(2)
	return operation{name: "open and hold " + e.key, run: func() error {
		r, err := w.open(e, object.Range{})
		if r == nil {
			return err
		}
		if partway && len(r.want) > 1 {
			if _, err := io.CopyN(r, &r.object, 1); err != nil {
				w.expect(!errors.Is(err, errWrongBytes), "%v", err)
				return errors.Join(err, r.object.Close())
			}
		}
		w.locked(func() { w.held = append(w.held, r) })
		return nil
	}}
}

func (w *world) finishHeld() {
	held := w.held
	w.held = nil
	for _, r := range held {
		w.perform(operation{name: "finish the held read of " + r.key, run: func() error { return w.finish(r) }})
	}
}

// list pages through the bucket. No other operation may run beside it.
func (w *world) list() operation {
	limit := pick(w.rng, 2, 5, object.MaxEntries)
	return operation{name: fmt.Sprint("list in pages of ", limit), run: func() error {
		found, last := map[string]object.Entry{}, ""
		for page := (object.Page{Truncated: true}); page.Truncated; {
			var err error
			page, err = w.engine.Objects.List(w.bucket, object.Query{After: page.Last, Limit: limit}, func(e *object.Entry) {
				w.expect(string(e.Key) > last, "%s is listed after %s", e.Key, last)
				last = string(e.Key)
				found[last] = object.Entry{Summary: e.Summary}
			})
			if err != nil {
				return err
			}
		}
		for _, e := range w.model.entries {
			if listed, ok := found[e.key]; !ok {
				w.saw(e, "")
			} else if c := w.saw(e, etagOf(listed.ETag)); c != nil {
				w.expect(listed.SizeBytes == int64(len(c.data)), "%s is listed with %d bytes, and is %v", e.key, listed.SizeBytes, c)
			}
			delete(found, e.key)
		}
		w.expect(len(found) == 0, "keys are listed that nobody wrote: %v", found)
		return nil
	}}
}
