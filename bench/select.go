package bench

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"html"
	"io"
	"math"
	"strconv"
	"strings"
)

// ErrNoSelect reports a server that answers S3 Select with status 501.
var ErrNoSelect = errors.New("the server does not implement S3 Select")

func (c Config) selects() bool { return strings.HasPrefix(c.Workload, "select-") }

func (c Config) validateSelect() error {
	switch smallest, largest := c.Sizes.bounds(); {
	case smallest != largest || smallest < minOrdersBytes:
		return fmt.Errorf("%s needs one size, of %dKiB or more", c.Workload, minOrdersBytes>>10)
	case c.Objects > 1:
		return fmt.Errorf("%s queries one object", c.Workload)
	case c.Payload != "signed":
		return fmt.Errorf("%s uploads its object with the signed payload only", c.Workload)
	}
	return nil
}

// prepareOrders uploads the CSV file unless it was kept, works out the answers,
// and makes sure that the server takes queries.
func (r *run) prepareOrders(ctx context.Context) error {
	w := r.workers[0]
	o := w.catalog.object(0)
	r.orders = newOrders(o.length)
	if r.lasting.first == 0 {
		err := r.must(ctx, "prepare", 1, func(w *worker, _ int64) {
			w.uploadInParts(o, func(part *request) {
				part.upload, part.document = false, r.orders.next(int(part.content.length))
			})
		})
		if err == nil || !r.cfg.Keep { // A failed upload may still have left the object.
			r.lasting.take()
		}
		if err != nil {
			return err
		}
	}
	r.orders.finish()
	err := w.query(o, "SELECT s.id FROM S3Object s LIMIT 1", func(answer *csv.Reader) error {
		_, err := answer.ReadAll()
		return err
	})
	if refusedWith(err, 501) {
		return fmt.Errorf("%w: %w", ErrNoSelect, err)
	}
	return err
}

// scan counts the whole object's bytes, which both queries must read.
func (w *worker) scan(sql string, check func(*csv.Reader) error) {
	o := w.catalog.object(0)
	w.record(opSelect, o.key, 1, o.length, w.query(o, sql, check))
}

// query has check read the answer, to its end.
func (w *worker) query(o object, sql string, check func(*csv.Reader) error) error {
	document := appendAll(nil, `<SelectObjectContentRequest xmlns="http://s3.amazonaws.com/doc/2006-03-01/">`,
		"<Expression>", html.EscapeString(sql), "</Expression><ExpressionType>SQL</ExpressionType>",
		"<InputSerialization><CompressionType>NONE</CompressionType><CSV><FileHeaderInfo>USE</FileHeaderInfo></CSV></InputSerialization>",
		"<OutputSerialization><CSV></CSV></OutputSerialization></SelectObjectContentRequest>")
	if err := w.begin(&request{method: "POST", key: o.key, query: "select=&select-type=2", headers: w.run.keyHeaders, document: document}); err != nil {
		return err
	}
	defer w.end()
	// No right answer is as long as the object, so one that is cut there fails its check.
	return check(csv.NewReader(io.LimitReader(newRecords(&w.response), o.length)))
}

func (o *orders) checkFilter(answer *csv.Reader) error {
	answer.ReuseRecord, answer.FieldsPerRecord = true, 3
	var got rowDigest
	for {
		fields, err := answer.Read()
		switch {
		case err == nil:
			got.add(fields...)
		case !errors.Is(err, io.EOF):
			return err
		case got.rows != o.filtered.rows:
			return fmt.Errorf("wrong answer: %d rows, not %d", got.rows, o.filtered.rows)
		case got != o.filtered:
			return errors.New("wrong answer: the rows differ in content or order")
		default:
			return nil
		}
	}
}

func (o *orders) checkAggregate(answer *csv.Reader) error {
	s := o.shipped
	// The tolerance allows for the rounding in a sum of floats.
	wanted := []struct {
		name             string
		value, tolerance float64
	}{
		{"COUNT", float64(s.rows), 0}, {"SUM", float64(s.quantity), 0}, {"AVG", float64(s.cents) / 100 / float64(s.rows), 1e-9},
		{"MIN", float64(s.minCents) / 100, 1e-12}, {"MAX", float64(s.maxCents) / 100, 1e-12},
	}
	answer.FieldsPerRecord = len(wanted)
	fields, err := answer.Read()
	if errors.Is(err, io.EOF) {
		return errors.New("wrong answer: no row")
	} else if err != nil {
		return err
	}
	for i, want := range wanted {
		if got, err := strconv.ParseFloat(fields[i], 64); err != nil || !(math.Abs(got-want.value) <= want.tolerance*want.value) {
			return fmt.Errorf("wrong answer: %s is %.60q, not %v", want.name, fields[i], want.value)
		}
	}
	switch _, err := answer.Read(); {
	case err == nil:
		return errors.New("wrong answer: more than one row")
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}
