package s3proto

import (
	"bytes"
	"math"
	"strings"
)

const upperHex = "0123456789ABCDEF"

type text interface{ ~string | ~[]byte }

// byteSet holds the ASCII letters and digits and some punctuation.
type byteSet [256]bool

var (
	tokenBytes      = alphanumericAnd("!#$%&'*+-.^_`|~")
	hostBytes       = alphanumericAnd("-._~:[]%")
	unreservedBytes = alphanumericAnd("-._~")
	pathBytes       = alphanumericAnd("-._~/")
)

func alphanumericAnd(extra string) *byteSet {
	var s byteSet
	for _, c := range []byte("0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" + extra) {
		s[c] = true
	}
	return &s
}

// spans reports whether b is not empty and made of the set's bytes.
func (s *byteSet) spans(b []byte) bool {
	for _, c := range b {
		if !s[c] {
			return false
		}
	}
	return len(b) > 0
}

func isControl(c byte) bool { return c < ' ' && c != '\t' || c == 0x7f }

func hasControl(b []byte) bool {
	for _, c := range b {
		if isControl(c) {
			return true
		}
	}
	return false
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func lowerInPlace(b []byte) {
	for i, c := range b {
		b[i] = lower(c)
	}
}

// equalFold folds ASCII only: under Unicode folding a Kelvin sign would spell "chunked".
func equalFold[T text](b []byte, s T) bool {
	if len(b) != len(s) {
		return false
	}
	for i, c := range b {
		if lower(c) != lower(s[i]) {
			return false
		}
	}
	return true
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

func hasPrefixFold(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && equalFold(b[:len(prefix)], prefix)
}

// cut splits b at the first sep. Neither result is nil unless b is.
func cut(b []byte, sep byte) (before, after []byte, found bool) {
	if i := bytes.IndexByte(b, sep); i >= 0 {
		return b[:i:i], b[i+1:], true
	}
	return b, b[len(b):], false
}

func trimSpace(b []byte) []byte {
	for len(b) > 0 && (b[0] == ' ' || b[0] == '\t') {
		b = b[1:]
	}
	for len(b) > 0 && (b[len(b)-1] == ' ' || b[len(b)-1] == '\t') {
		b = b[:len(b)-1]
	}
	return b
}

// listHas reports whether a comma-separated list holds item, in any case.
func listHas(list []byte, item string) bool {
	for len(list) > 0 {
		var next []byte
		if next, list, _ = cut(list, ','); equalFold(trimSpace(next), item) {
			return true
		}
	}
	return false
}

// ParseUint parses decimal digits, without sign or spaces, that fit an int64.
func ParseUint(b []byte) (n int64, ok bool) {
	for _, c := range b {
		digit := int64(c - '0')
		if digit > 9 || n > (math.MaxInt64-digit)/10 {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(b) > 0
}

func parseHex(b []byte) (n int64, ok bool) {
	if len(b) == 0 || len(b) > 16 {
		return 0, false
	}
	for _, c := range b {
		digit := strings.IndexByte("0123456789abcdef", lower(c))
		if digit < 0 {
			return 0, false
		}
		n = n<<4 | int64(digit)
	}
	return n, n >= 0
}

// appendUnescaped undoes percent-encoding, and turns each '+' into plus.
func appendUnescaped(dst, b []byte, plus byte) ([]byte, bool) {
	for i := 0; i < len(b); i++ {
		c := b[i]
		switch c {
		case '+':
			c = plus
		case '%':
			if i+2 >= len(b) {
				return dst, false
			}
			n, ok := parseHex(b[i+1 : i+3])
			if !ok {
				return dst, false
			}
			c = byte(n)
			i += 2
		}
		dst = append(dst, c)
	}
	return dst, true
}

// appendEscaped percent-encodes every byte outside keep.
func appendEscaped[T text](dst []byte, s T, keep *byteSet) []byte {
	for i := range len(s) {
		if c := s[i]; keep[c] {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', upperHex[c>>4], upperHex[c&15])
		}
	}
	return dst
}
