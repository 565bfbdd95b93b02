package bench

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// worker performs one operation at a time for the current phase.
type worker struct {
	client
	run   *run
	phase *phase
	// since is when the current request began or, at a fixed rate, was due.
	since time.Time
	// deletable numbers the objects that this worker put in a mixed workload.
	deletable []uint64
	// failed numbers the uploads that left a gap among the lasting objects.
	failed []uint64
}

// step performs a phase's nth operation.
type step func(w *worker, n int64)

func workloadNamed(name string) step {
	return map[string]step{
		"put":       func(w *worker, _ int64) { w.add((*worker).put) },
		"multipart": func(w *worker, _ int64) { w.add((*worker).multipart) },
		"get":       func(w *worker, _ int64) { w.get(w.anyObject()) },
		"range":     func(w *worker, _ int64) { w.getRange(w.anyObject()) },
		"stat":      func(w *worker, _ int64) { w.stat(w.anyObject()) },
		"list":      func(w *worker, _ int64) { w.list(w.anyObject()) },
		"delete":    func(w *worker, n int64) { w.delete(w.catalog.object(w.run.scratch.first + uint64(n))) },
		"mixed":     func(w *worker, _ int64) { w.mixed() },

		"select-filter":    func(w *worker, _ int64) { w.scan(filterSQL, w.run.orders.checkFilter) },
		"select-aggregate": func(w *worker, _ int64) { w.scan(aggregateSQL, w.run.orders.checkAggregate) },
	}[name]
}

// record counts a request that has just ended, and reports whether it succeeded.
func (w *worker) record(op operation, key string, objects, payloadBytes int64, err error) bool {
	now, t := time.Now(), &w.phase.tallies[op]
	latency := now.Sub(w.since)
	w.since = now
	if err != nil {
		t.errors.Add(1)
		w.phase.fail(fmt.Errorf("%s %s/%s: %w", op, w.bucket, key, err))
		return false
	}
	t.latencies[bucketOf(latency)].Add(1)
	t.objects.Add(objects)
	t.bytes.Add(payloadBytes)
	return true
}

func (w *worker) anyObject() object {
	return w.catalog.object(rand.Uint64N(w.run.lasting.next.Load()))
}

// add uploads the next lasting object.
func (w *worker) add(upload func(*worker, object) bool) {
	number := w.run.lasting.take()
	if !upload(w, w.catalog.object(number)) && w.run.cfg.Keep {
		w.failed = append(w.failed, number)
	}
}

func (w *worker) mixed() {
	switch roll := rand.IntN(100); {
	case roll < 45:
		w.get(w.anyObject())
	case roll < 75:
		w.stat(w.anyObject())
	case roll < 90 || len(w.deletable) == 0:
		if number := w.run.scratch.take(); w.put(w.catalog.object(number)) {
			w.deletable = append(w.deletable, number)
		}
	default:
		w.delete(w.catalog.object(w.deletable[0]))
		w.deletable = w.deletable[1:]
	}
}

func (w *worker) put(o object) bool {
	_, err := w.call(&request{method: "PUT", key: o.key, headers: w.run.createHeaders, upload: true, content: o.span})
	return w.record(opPut, o.key, 1, o.length, err)
}

func (w *worker) get(o object) { w.read(opGet, o, w.run.keyHeaders) }

func (w *worker) getRange(o object) {
	length := min(w.run.cfg.RangeBytes, o.length)
	o.span = o.cut(rand.Int64N(o.length-length+1), length)
	wanted := header{"range", fmt.Sprintf("bytes=%d-%d", o.offset, o.offset+length-1)}
	w.read(opRange, o, append(slices.Clip(w.run.keyHeaders), wanted))
}

func (w *worker) read(op operation, o object, headers []header) {
	err := w.begin(&request{method: "GET", key: o.key, headers: headers})
	if err == nil {
		err = w.readContent(o.span, w.run.cfg.Verify)
	}
	w.record(op, o.key, 1, o.length, err)
}

var errWrongSize = errors.New("wrong size")

func (w *worker) head(o object) error {
	_, err := w.call(&request{method: "HEAD", key: o.key, headers: w.run.keyHeaders})
	if err == nil && w.response.length != o.length {
		return fmt.Errorf("%w: %d bytes, not %d", errWrongSize, w.response.length, o.length)
	}
	return err
}

func (w *worker) stat(o object) { w.record(opStat, o.key, 1, 0, w.head(o)) }

func (w *worker) delete(o object) {
	_, err := w.call(&request{method: "DELETE", key: o.key})
	w.record(opDelete, o.key, 1, 0, err)
}

func escapeQuery(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

// list reads the page that begins just before o, and so is never empty.
func (w *worker) list(o object) {
	after := o.key[:len(o.key)-1]
	query := fmt.Sprintf("list-type=2&max-keys=%d&prefix=%s&start-after=%s", w.run.cfg.PageKeys, escapeQuery(w.catalog.prefix), escapeQuery(after))
	page, err := w.call(&request{method: "GET", query: query})
	keys := bytes.Count(page, []byte("<Key>"))
	switch {
	case err != nil:
	case keys == 0 || keys > w.run.cfg.PageKeys:
		err = fmt.Errorf("the page has %d keys", keys)
	case w.run.cfg.Verify:
		err = w.verifyPage(page, after, o.key)
	}
	w.record(opList, after, int64(keys), 0, err)
}

func (w *worker) verifyPage(page []byte, after, mustHold string) error {
	var listing struct {
		Contents []struct {
			Key  string
			Size int64
		}
	}
	if err := xml.Unmarshal(page, &listing); err != nil {
		return err
	}
	held := false
	for _, entry := range listing.Contents {
		id, err := strconv.ParseUint(strings.TrimPrefix(entry.Key, w.catalog.prefix), 16, 64)
		switch {
		case err != nil:
			return fmt.Errorf("the page has the foreign key %q", entry.Key)
		case entry.Key <= after:
			return fmt.Errorf("the page has %q out of order", entry.Key)
		case entry.Size != w.catalog.sizes.pick(id):
			return fmt.Errorf("the page gives %q the %w", entry.Key, errWrongSize)
		}
		after, held = entry.Key, held || entry.Key == mustHold
	}
	if !held {
		return fmt.Errorf("the page lacks %q", mustHold)
	}
	return nil
}
