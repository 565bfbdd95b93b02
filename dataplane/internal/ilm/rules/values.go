package rules

import (
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	day    = 24 * time.Hour
	maxAge = 73050 * day // 200 years.
)

// reader turns values into a File, noting every problem on the way. Its
// methods return a harmless value after a problem, so that reading goes on.
type reader struct {
	file     *File
	problems Problems
}

func (r *reader) failf(v *value, format string, args ...any) {
	key := fmt.Sprintf("%.64q", v.key)
	r.problems.addf(v.line, "%s: %s", key[1:len(key)-1], fmt.Sprintf(format, args...))
}

// table reports whether v is a table, and refuses keys beyond the given ones,
// if any are given.
func (r *reader) table(v *value, example string, keys ...string) bool {
	if v.kind != unstable.Table {
		r.failf(v, "want a table, such as %s", example)
		return false
	}
	for _, item := range v.items {
		if len(keys) > 0 && !slices.Contains(keys, item.key) {
			r.failf(item, "unknown key; the keys here are %s", strings.Join(keys, ", "))
		}
		r.checkEncoding(item, item.key)
	}
	return true
}

func (r *reader) checkEncoding(v *value, text string) {
	if strings.ContainsRune(text, utf8.RuneError) {
		r.failf(v, "the line is not UTF-8; save the file as UTF-8")
	}
}

// text returns a string that is not empty, or "" if v is nil or at fault.
func (r *reader) text(v *value) string {
	if v == nil {
		return ""
	}
	if v.kind != unstable.String || v.text == "" {
		r.failf(v, "want text in quotes, not empty")
		return ""
	}
	r.checkEncoding(v, v.text)
	return v.text
}

// eachText calls use for a string, or for each string of a list.
func (r *reader) eachText(v *value, use func(item *value)) {
	if v == nil {
		return
	}
	if len(v.list()) == 0 {
		r.failf(v, "the list is empty; fill it or remove the key")
	}
	if len(v.list()) > maxListItems {
		r.failf(v, "a list holds at most %d items; split the rule", maxListItems)
		return
	}
	for _, item := range v.list() {
		if r.text(item) != "" {
			use(item)
		}
	}
}

func (r *reader) texts(v *value) (texts []string) {
	r.eachText(v, func(item *value) { texts = append(texts, item.text) })
	return texts
}

// flag reads a key that is true or absent. False is refused, since
// noncurrent = false would read as "current versions only".
func (r *reader) flag(v *value) bool {
	if v != nil && (v.kind != unstable.Bool || v.text != "true") {
		r.failf(v, "want true, without quotes, or else remove the key")
	}
	return v != nil
}

func choice[T ~string](r *reader, v *value, choices ...T) T {
	text := r.text(v)
	spelled := T(strings.NewReplacer(" ", "-", "_", "-").Replace(strings.ToLower(text)))
	if slices.Contains(choices, spelled) {
		return spelled
	}
	if text != "" {
		r.failf(v, "%.64q is not one of %q", text, choices)
	}
	return ""
}

var ageForm = regexp.MustCompile(`^([0-9]{1,12})\s*([a-z]*)$`)

func (r *reader) age(v *value) (age time.Duration, ok bool) {
	const want = `want a whole number of days, or one with a unit: "90s", "10min", "12h", "30d", "2w", "7y"`
	parts := ageForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(v.text)))
	if parts == nil {
		r.failf(v, want)
		return 0, false
	}
	count, _ := strconv.ParseInt(parts[1], 10, 64)
	unit := day
	switch parts[2] {
	case "s", "second", "seconds":
		unit = time.Second
	case "min", "minute", "minutes":
		unit = time.Minute
	case "h", "hour", "hours":
		unit = time.Hour
	case "", "d", "day", "days":
	case "w", "week", "weeks":
		unit = 7 * day
	case "y", "year", "years":
		count = (count*1461 + 3) / 4 // Rounded up, so never short of calendar years.
	case "m":
		r.failf(v, `%q could be minutes or months; write "%dmin", or give days`, v.text, count)
		return 0, false
	default:
		r.failf(v, want)
		return 0, false
	}
	if count > int64(maxAge/unit) {
		r.failf(v, "more than 200 years; the last placement lasts for ever, so leave this one out")
		return 0, false
	}
	return time.Duration(count) * unit, true
}

func formatAge(age time.Duration) string {
	switch {
	case age%day == 0:
		return fmt.Sprintf("%dd", age/day)
	case age%time.Hour == 0:
		return fmt.Sprintf("%dh", age/time.Hour)
	case age%time.Minute == 0:
		return fmt.Sprintf("%dmin", age/time.Minute)
	}
	return fmt.Sprintf("%ds", age/time.Second)
}

// Three decimals are refused: "1.000 MB" is a thousand in much of the world.
var sizeBoundForm = regexp.MustCompile(`^(<=|>=|<|>|=)\s*([0-9]{1,18}(?:\.[0-9]{1,2})?)\s*(?:([kmgt])(i?)b|b)?$`)

// parseSizeBound reads a comparison such as "> 1.5 MB". A fraction of a byte
// is dropped.
func parseSizeBound(text string) (operator string, sizeBytes int64, ok bool) {
	parts := sizeBoundForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return "", 0, false
	}
	size, _ := new(big.Rat).SetString(parts[2])
	base := big.NewRat(1000, 1)
	if parts[4] != "" {
		base = big.NewRat(1024, 1)
	}
	for range strings.Index(" kmgt", parts[3]) {
		size.Mul(size, base)
	}
	whole := new(big.Int).Quo(size.Num(), size.Denom())
	return parts[1], whole.Int64(), whole.BitLen() < 63
}
