package bench

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	ordersHeader = "id,ordered_at,customer,region,product,quantity,price,discount,status,note\n"
	// maxRowBytes is above the length of any row but the last.
	maxRowBytes = 200
	// minOrdersBytes gives both queries rows to find.
	minOrdersBytes = 64 << 10

	filterSQL    = "SELECT s.id, s.customer, s.price FROM S3Object s WHERE s.region = 'north' AND CAST(s.quantity AS INT) > 90"
	aggregateSQL = "SELECT COUNT(*), SUM(CAST(s.quantity AS INT)), AVG(CAST(s.price AS FLOAT)), " +
		"MIN(CAST(s.price AS FLOAT)), MAX(CAST(s.price AS FLOAT)) FROM S3Object s WHERE s.status = 'shipped'"
)

// orders generates a CSV file of an exact size, piece by piece, and works out
// the answers to filterSQL and aggregateSQL as it goes. A size has one content.
type orders struct {
	rows, leftBytes int64
	// text holds what was generated. Its first takenBytes are handed out.
	text       []byte
	takenBytes int

	filtered rowDigest
	shipped  struct{ rows, quantity, cents, minCents, maxCents int64 }
}

func newOrders(sizeBytes int64) *orders {
	o := &orders{text: []byte(ordersHeader), leftBytes: sizeBytes - int64(len(ordersHeader))}
	o.shipped.minCents = math.MaxInt64
	return o
}

// next returns the next n bytes, or those that are left, valid until the next call.
func (o *orders) next(n int) []byte {
	o.text = slices.Delete(o.text, 0, o.takenBytes)
	for len(o.text) < n && o.leftBytes > 0 {
		o.addRow()
	}
	o.takenBytes = min(n, len(o.text))
	return o.text[:o.takenBytes]
}

// finish completes the answers without keeping the rest of the file.
func (o *orders) finish() {
	for o.leftBytes > 0 {
		o.next(blockBytes)
	}
}

// dice is a source of repeatable random choices.
type dice uint64

func (d *dice) below(n int) int64 {
	*d = dice(scramble(uint64(*d)))
	return int64(uint64(*d) >> 32 * uint64(n) >> 32)
}

func (d *dice) pick(words ...string) string { return words[d.below(len(words))] }

func appendCents(dst []byte, cents int64) []byte {
	return append(strconv.AppendInt(dst, cents/100, 10), '.', byte('0'+cents/10%10), byte('0'+cents%10))
}

func (o *orders) addRow() {
	const firstSecond, secondsInYear = 1_700_000_000, 365 * 24 * 60 * 60
	o.rows++
	d := dice(o.rows)
	customer := d.pick("Alder Works", "Birch Supply", "Cedar Mills", "Elm Freight", "Hazel Foods", "Larch Tools", "Maple Print", "Oak, Ash and Co")
	region := d.pick("north", "south", "east", "west", "central", "coast", "islands", "valley", "highlands", "overseas")
	status := d.pick("shipped", "shipped", "pending", "returned")
	quantity, cents := 1+d.below(100), 100+d.below(999_900)

	row := append(strconv.AppendInt(o.text, o.rows, 10), ',')
	row = append(time.Unix(firstSecond+d.below(secondsInYear), 0).UTC().AppendFormat(row, time.RFC3339), ',')
	if strings.Contains(customer, ",") {
		row = appendAll(row, `"`, customer, `"`)
	} else {
		row = append(row, customer...)
	}
	row = appendAll(row, ",", region, ",", d.pick("valve", "turbine", "gasket", "bearing", "flange", "governor", "nozzle", "runner"), ",")
	row = append(strconv.AppendInt(row, quantity, 10), ',')
	row = append(appendCents(row, cents), ',')
	row = appendAll(appendCents(row, d.below(30)), ",", status, ",")
	row = append(row, d.pick("leave at the gate", "call before noon", "second floor", "repeat order", "paid in advance", "no hurry")...)
	o.leftBytes -= int64(len(row)-len(o.text)) + 1
	if o.leftBytes < maxRowBytes { // The last row's note fills the file.
		for ; o.leftBytes > 0; o.leftBytes-- {
			row = append(row, '.')
		}
	}
	o.text = append(row, '\n')

	if region == "north" && quantity > 90 {
		o.filtered.add(strconv.FormatInt(o.rows, 10), customer, string(appendCents(nil, cents)))
	}
	if s := &o.shipped; status == "shipped" {
		s.rows, s.quantity, s.cents = s.rows+1, s.quantity+quantity, s.cents+cents
		s.minCents, s.maxCents = min(s.minCents, cents), max(s.maxCents, cents)
	}
}

// rowDigest stands for rows' fields in order, however they were quoted.
type rowDigest struct {
	rows int64
	sum  uint64
}

func (d *rowDigest) add(fields ...string) {
	d.rows++
	for _, field := range fields {
		d.sum = scramble(d.sum ^ xxhash.Sum64String(field))
	}
}
