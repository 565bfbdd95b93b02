// Package csvscan reads the records of a CSV object.
package csvscan

import (
	"strings"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// Options are the request's CSV input serialization. An empty one has its default.
type Options struct {
	// Header is NONE (the default), IGNORE or USE.
	Header string
	// FieldDelimiter is one character, a comma by default. RecordDelimiter is one or
	// two; LF, the default, and CRLF each read both.
	FieldDelimiter, RecordDelimiter string
	// Quote is one character, " by default. QuoteEscape, by default the quote, makes
	// the quote that follows it part of a quoted field.
	Quote, QuoteEscape string
	// Comments is the character that starts a line to be skipped. By default it is #, and a line
	// that could as well be a record is refused. NoComments has no line skipped.
	Comments   string
	NoComments bool
	// AllowQuotedRecordDelimiter changes nothing: quoted line breaks are always read,
	// except under a scan range, where they cannot be.
	AllowQuotedRecordDelimiter bool
}

// dialect is Options, checked and with the defaults in place.
type dialect struct {
	header                                string
	comma, newline, quote, escape, remark []byte
	// crlf is set if a CR before the newline is part of it.
	crlf bool
	// What the request names is believed. A default is checked against the text.
	defaultComma, defaultRemark bool
}

func (o Options) dialect() (dialect, error) {
	d := dialect{header: strings.ToUpper(o.Header), defaultComma: o.FieldDelimiter == "", defaultRemark: o.Comments == ""}
	if d.header == "" {
		d.header = "NONE"
	}
	if d.header != "NONE" && d.header != "IGNORE" && d.header != "USE" {
		return d, record.Refuse("InvalidFileHeaderInfo", "FileHeaderInfo %q is not NONE, IGNORE or USE.", o.Header)
	}
	if o.RecordDelimiter == "\r\n" {
		o.RecordDelimiter = "\n"
	}
	// Clients send the default escape along with another quote, and mean doubling.
	if o.QuoteEscape == "" || o.QuoteEscape == `"` {
		o.QuoteEscape = o.Quote
	}
	taken, takenBy := []string{}, []string{}
	for _, c := range []struct {
		name, value, preset string
		most                int
		to                  *[]byte
	}{
		{"RecordDelimiter", o.RecordDelimiter, "\n", 2, &d.newline},
		{"FieldDelimiter", o.FieldDelimiter, ",", 1, &d.comma},
		{"QuoteCharacter", o.Quote, `"`, 1, &d.quote},
		{"QuoteEscapeCharacter", o.QuoteEscape, `"`, 1, &d.escape},
		{"Comments", o.Comments, "#", 1, &d.remark},
	} {
		v := c.value
		if v == "" {
			v = c.preset
		}
		if !utf8.ValidString(v) || utf8.RuneCountInString(v) > c.most {
			return d, record.Refuse("InvalidRequestParameter", "%s %.20q must be UTF-8, with a length of at most %d.", c.name, v, c.most)
		}
		*c.to = []byte(v)
		for i, other := range taken {
			switch {
			case !strings.Contains(other, v), c.to == &d.escape && v == string(d.quote):
			case c.to == &d.remark && c.value == "":
				d.remark = nil
			default:
				return d, record.Refuse("InvalidRequestParameter", "%s and %s cannot both use %q.", takenBy[i], c.name, v)
			}
		}
		if c.to == &d.newline && v == "\n" {
			d.crlf, v = true, "\r\n"
		}
		taken, takenBy = append(taken, v), append(takenBy, c.name)
	}
	if o.NoComments {
		d.remark = nil
	}
	return d, nil
}
