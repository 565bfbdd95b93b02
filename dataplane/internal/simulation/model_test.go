package simulation

import (
	"fmt"
	"slices"
)

// content is what a key holds. Nil stands for no object.
type content struct {
	data []byte
	etag string
}

func (c *content) tag() string {
	if c == nil {
		return ""
	}
	return c.etag
}

func (c *content) String() string {
	if c == nil {
		return "nothing"
	}
	return fmt.Sprintf("%s (%d bytes)", c.etag, len(c.data))
}

// entry is the model of one key. One operation at a time may use it.
type entry struct {
	key string
	// possible is what the key may hold now. A read leaves only what it saw.
	possible []*content
	// inFlight is the writes that ended in an error. Their commit may be stalled
	// and land later, so a read that does not see one proves nothing yet.
	inFlight []*content
	// past is everything that was ever sent for the key.
	past []*content
}

func (e *entry) candidates() []*content { return slices.Concat(e.possible, e.inFlight) }

// wrote records an acknowledged write, or with nil a delete.
func (e *entry) wrote(c *content) {
	e.possible, e.inFlight, e.past = []*content{c}, nil, append(e.past, c)
}

// tried records a write that ended in an error.
func (e *entry) tried(c ...*content) {
	e.inFlight, e.past = append(e.inFlight, c...), append(e.past, c...)
}

// narrow records that the key was seen to hold something that fits.
func (e *entry) narrow(what string, fits func(*content) bool) error {
	left := slices.DeleteFunc(e.candidates(), func(c *content) bool { return !fits(c) })
	if len(left) == 0 {
		return fmt.Errorf("%s holds %s, and should hold one of %v", e.key, what, e.candidates())
	}
	e.possible = left
	return nil
}

// saw returns the content with an ETag that was read; "" is no object.
func (e *entry) saw(etag string) (*content, error) {
	if err := e.narrow(fmt.Sprintf("%q", etag), func(c *content) bool { return c.tag() == etag }); err != nil {
		return nil, err
	}
	e.possible = e.possible[:1]
	return e.possible[0], nil
}

// upload is an unfinished multipart upload, with its acknowledged parts.
type upload struct {
	entry *entry
	id    []byte
	parts []*content
}

// model is what the bucket must hold.
type model struct {
	// entries is in the order of a listing.
	entries []*entry
	uploads []*upload
	// settlements counts the calls of settle.
	settlements int
}

func newModel(keys int) *model {
	m := &model{}
	for i := range keys {
		m.entries = append(m.entries, &entry{key: fmt.Sprintf("%c/%02d", 'a'+i/4, i), possible: []*content{nil}})
	}
	return m
}

// settle records that every failed write has landed by now, or never will. From
// here the first read decides for good.
func (m *model) settle() {
	m.settlements++
	for _, e := range m.entries {
		e.possible, e.inFlight = e.candidates(), nil
	}
}

// rewind allows each key anything that it ever held, as after damage to every
// copy of the metadata.
func (m *model) rewind() {
	for _, e := range m.entries {
		e.tried(append(slices.Clone(e.past), nil)...)
	}
}

// usage needs every key to have been read since the last settle.
func (m *model) usage() (objects, dataBytes int64) {
	for _, e := range m.entries {
		if c := e.possible[0]; c != nil {
			objects, dataBytes = objects+1, dataBytes+int64(len(c.data))
		}
	}
	return objects, dataBytes
}
