package hwprofiles

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
	tib = 1 << 40
)

// value is a field of a Profile as a file spells it.
type value interface {
	// set takes what the TOML decoder made of the text.
	set(decoded any) error
	check() error
	// literal returns the field as TOML.
	literal() string
}

// bounded is a size, count or duration.
type bounded[T ~int | ~int64] struct {
	field       *T
	least, most int64
	parse       func(decoded any) (int64, error)
	format      func(int64) string
	quoted      bool
}

func size[T int | int64](field *T, least, most int64) value {
	return bounded[T]{field, least, most, parseSize, FormatSize, true}
}

func count(field *int, least, most int64) value {
	format := func(n int64) string { return strconv.FormatInt(n, 10) }
	return bounded[int]{field, least, most, parseCount, format, false}
}

func duration(field *time.Duration, most time.Duration) value {
	format := func(n int64) string { return strings.Replace(time.Duration(n).String(), "µ", "u", 1) }
	return bounded[time.Duration]{field, 0, int64(most), parseDuration, format, true}
}

func (b bounded[T]) set(decoded any) error {
	n, err := b.parse(decoded)
	if err != nil {
		return err
	}
	*b.field = T(n)
	return b.check()
}

func (b bounded[T]) check() error {
	if n := int64(*b.field); n < b.least || n > b.most {
		return fmt.Errorf("%s is outside the range %s to %s", b.format(n), b.format(b.least), b.format(b.most))
	}
	return nil
}

func (b bounded[T]) literal() string {
	text := b.format(int64(*b.field))
	if b.quoted {
		return `"` + text + `"`
	}
	return text
}

func parseCount(decoded any) (int64, error) {
	n, ok := decoded.(int64)
	if !ok {
		return 0, errors.New("want a whole number without quotes")
	}
	return n, nil
}

func parseDuration(decoded any) (int64, error) {
	if decoded == int64(0) {
		return 0, nil
	}
	text, _ := decoded.(string)
	d, err := time.ParseDuration(strings.Join(strings.Fields(text), ""))
	if err != nil {
		return 0, errors.New(`want a duration in quotes, such as "1ms" or "250us"`)
	}
	return int64(d), nil
}

// sizePattern leaves out KB, MB and GB, which mean different sizes to
// different people.
var sizePattern = regexp.MustCompile(`^(\d{1,19}(?:\.\d{1,19})?)\s*(b|kib|mib|gib|tib|)$`)

func parseSize(decoded any) (int64, error) {
	if n, ok := decoded.(int64); ok {
		return n, nil
	}
	text, _ := decoded.(string)
	match := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if match == nil {
		return 0, errors.New(`want a size in B, KiB, MiB, GiB or TiB, such as "256KiB"`)
	}
	unit := map[string]int64{"": 1, "b": 1, "kib": kib, "mib": mib, "gib": gib, "tib": tib}[match[2]]
	n, _ := new(big.Rat).SetString(match[1])
	switch n.Mul(n, big.NewRat(unit, 1)); {
	case !n.IsInt():
		return 0, fmt.Errorf("%q is not a whole number of bytes", text)
	case !n.Num().IsInt64():
		return 0, fmt.Errorf("%q is too large", text)
	}
	return n.Num().Int64(), nil
}

// FormatSize spells a size as profile files do, in the largest unit that is exact.
func FormatSize(n int64) string {
	unit := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if n == 0 || n%kib != 0 {
			break
		}
		n, unit = n/kib, larger
	}
	return strconv.FormatInt(n, 10) + unit
}

type toggle struct{ field *bool }

func (t toggle) set(decoded any) error {
	on, ok := decoded.(bool)
	if !ok {
		return errors.New("want true or false without quotes")
	}
	*t.field = on
	return nil
}

func (t toggle) check() error    { return nil }
func (t toggle) literal() string { return strconv.FormatBool(*t.field) }

type fraction struct{ field *float64 }

func (f fraction) set(decoded any) error {
	switch n := decoded.(type) {
	case float64:
		*f.field = n
	case int64:
		*f.field = float64(n)
	default:
		return errors.New("want a number without quotes, such as 0.1")
	}
	return f.check()
}

func (f fraction) check() error {
	if *f.field > 0 && *f.field <= 1 {
		return nil
	}
	return fmt.Errorf("%s must be above 0 and at most 1", f.literal())
}

func (f fraction) literal() string { return strconv.FormatFloat(*f.field, 'g', -1, 64) }
