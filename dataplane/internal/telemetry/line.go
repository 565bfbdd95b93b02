package telemetry

import (
	"net/netip"
	"strconv"
	"time"
	"unicode/utf8"
)

// keptLineBytes is the most memory that a Line keeps for its next use.
const keptLineBytes = 16 << 10

// Line builds a line of the audit log: one JSON object. It reuses its memory.
// Fields' names are constants, and are not escaped. Empty text is left out.
type Line struct{ text []byte }

// Begin starts a line anew.
func (l *Line) Begin(kind string, now time.Time) {
	if cap(l.text) > keptLineBytes {
		l.text = nil
	}
	l.text = append(now.UTC().AppendFormat(append(l.text[:0], `{"time":"`...), time.RFC3339Nano), '"')
	l.String("kind", kind)
}

// String adds a field of text.
func (l *Line) String(name, value string) { addText(l, name, value) }

// Bytes adds a field of text.
func (l *Line) Bytes(name string, value []byte) { addText(l, name, value) }

// Int adds a number.
func (l *Line) Int(name string, n int64) {
	l.name(name)
	l.text = strconv.AppendInt(l.text, n, 10)
}

// Address adds the field "address".
func (l *Line) Address(address netip.AddrPort) {
	var room [96]byte
	l.Bytes("address", address.AppendTo(room[:0]))
}

// Outcome adds the fields that say how a request ended.
func (l *Line) Outcome(status int, code string, bytesIn, bytesOut int64, took time.Duration) {
	l.Int("status", int64(status))
	l.String("error", code)
	l.Int("bytes_in", bytesIn)
	l.Int("bytes_out", bytesOut)
	l.Int("duration_us", took.Microseconds())
}

// List adds an array of n objects, whose fields item adds.
func (l *Line) List(name string, n int, item func(i int)) {
	l.name(name)
	l.text = append(l.text, '[')
	for i := range n {
		if i > 0 {
			l.text = append(l.text, ',')
		}
		l.text = append(l.text, '{')
		item(i)
		l.text = append(l.text, '}')
	}
	l.text = append(l.text, ']')
}

func (l *Line) end() { l.text = append(l.text, '}', '\n') }

func (l *Line) name(name string) {
	if l.text[len(l.text)-1] != '{' {
		l.text = append(l.text, ',')
	}
	l.text = append(append(append(l.text, '"'), name...), '"', ':')
}

// addText escapes what JSON must, and what a terminal or an editor would act on.
// A byte that is not UTF-8 becomes U+FFFD.
func addText[Text string | []byte](l *Line, name string, value Text) {
	if len(value) == 0 {
		return
	}
	l.name(name)
	text := append(l.text, '"')
	for i := 0; i < len(value); {
		r, size := rune(value[i]), 1
		if r >= utf8.RuneSelf {
			var room [utf8.UTFMax]byte
			r, size = utf8.DecodeRune(room[:copy(room[:], value[i:])])
		}
		switch i += size; {
		case r == '"' || r == '\\':
			text = append(text, '\\', byte(r))
		case isControl(r):
			const hex = "0123456789abcdef"
			text = append(text, '\\', 'u', hex[r>>12&15], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		default:
			text = utf8.AppendRune(text, r)
		}
	}
	l.text = append(text, '"')
}

// isControl includes Unicode's line separators and its overrides of direction.
func isControl(r rune) bool {
	return r < ' ' || 0x7f <= r && (r <= 0x9f || 0x2028 <= r && r <= 0x202e || 0x2066 <= r && r <= 0x2069)
}
