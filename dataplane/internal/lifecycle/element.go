package lifecycle

import (
	"bytes"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/penstock/penstock/s3proto"
)

// element is an XML element with all that it holds. Decoding into structs would
// drop a misspelt or repeated condition, and so widen what a rule deletes.
type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

func malformed(format string, args ...any) error {
	return s3proto.ErrMalformedXML.WithMessagef(format, args...)
}

func invalid(format string, args ...any) error {
	return s3proto.ErrInvalidArgument.WithMessagef(format, args...)
}

func (e *element) name() string { return e.XMLName.Local }

func (e *element) child(name string) *element {
	for i := range e.Children {
		if e.Children[i].name() == name {
			return &e.Children[i]
		}
	}
	return nil
}

// each calls read with the children of an element that may hold no text. Only
// those with the given names may occur more than once.
func (e *element) each(read func(*element) error, repeatable ...string) error {
	if strings.TrimSpace(e.Text) != "" {
		return malformed("%s takes elements, not text.", e.name())
	}
	e.Text = ""
	for i := range e.Children {
		c := &e.Children[i]
		if !slices.Contains(repeatable, c.name()) && e.child(c.name()) != c {
			return malformed("%s has more than one %s.", e.name(), c.name())
		}
		if err := read(c); err != nil {
			return err
		}
	}
	return nil
}

func (e *element) unknown(child *element) error {
	return malformed("%s cannot hold %.64s.", e.name(), child.name())
}

func (e *element) text() (string, error) {
	if len(e.Children) > 0 {
		return "", e.unknown(&e.Children[0])
	}
	return e.Text, nil
}

// word is text for values in which surrounding space means nothing.
func (e *element) word() (string, error) {
	e.Text = strings.TrimSpace(e.Text)
	return e.text()
}

func (e *element) choice(yes, no string) (bool, error) {
	word, err := e.word()
	if err != nil || word != yes && word != no {
		return false, malformed("%s must be %s or %s.", e.name(), yes, no)
	}
	return word == yes, nil
}

func (e *element) number(least, most int64) (int64, error) {
	word, err := e.word()
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseInt(word, 10, 64)
	if err != nil {
		return 0, malformed("%s must be a whole number.", e.name())
	}
	if n < least || n > most {
		return 0, invalid("%s must be from %d to %d.", e.name(), least, most)
	}
	return n, nil
}

// date returns a midnight in Unix milliseconds.
func (e *element) date() (int64, error) {
	word, err := e.word()
	if err != nil {
		return 0, err
	}
	for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly} {
		t, err := time.Parse(layout, word)
		if err != nil {
			continue
		}
		if t = t.UTC(); !t.Truncate(24*time.Hour).Equal(t) || t.Year() < 0 || t.Year() > 9999 {
			return 0, invalid("Date must be at midnight UTC.")
		}
		e.Text = string(s3proto.AppendISOTime(nil, t)) // The form that every SDK reads.
		return t.UnixMilli(), nil
	}
	return 0, malformed("Date must be in ISO 8601, such as 2030-01-01T00:00:00Z.")
}

func (e *element) write(out *bytes.Buffer) {
	out.WriteString("<" + e.name() + ">")
	_ = xml.EscapeText(out, []byte(e.Text)) // A Buffer does not fail.
	for i := range e.Children {
		e.Children[i].write(out)
	}
	out.WriteString("</" + e.name() + ">")
}
