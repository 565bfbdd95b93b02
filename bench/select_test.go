package bench

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
)

func event(t testing.TB, payload string, headers ...string) string {
	message := eventstream.Message{Payload: []byte(payload)}
	for i := 0; i < len(headers); i += 2 {
		message.Headers.Set(headers[i], eventstream.StringValue(headers[i+1]))
	}
	var b strings.Builder
	if err := eventstream.NewEncoder().Encode(&b, message); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// stream cuts text into two Records events, with a Cont between them.
func stream(t testing.TB, text string) (events, end string) {
	of := func(kind, payload string) string {
		return event(t, payload, ":message-type", "event", ":event-type", kind)
	}
	return of("Records", text[:len(text)/2]) + of("Cont", "") + of("Records", text[len(text)/2:]), of("End", "")
}

// answersFor works out both answers from the file's text alone.
func answersFor(t *testing.T, file []byte) (filter, aggregate string) {
	rows, err := csv.NewReader(bytes.NewReader(file)).ReadAll()
	check(t, err)
	var count, sum, total, high float64
	low := 1e9
	for _, row := range rows[1:] {
		quantity, err1 := strconv.ParseFloat(row[5], 64)
		price, err2 := strconv.ParseFloat(row[6], 64)
		check(t, errors.Join(err1, err2))
		if row[3] == "north" && quantity > 90 {
			filter += fmt.Sprintf("%s,%q,%s\n", row[0], row[2], row[6])
		}
		if row[8] == "shipped" {
			count, sum, total, low, high = count+1, sum+quantity, total+price, min(low, price), max(high, price)
		}
	}
	return filter, fmt.Sprintf("%v,%v,%v,%v,%v\n", count, sum, total/count, low, high)
}

func TestTheOrdersHaveTheirExactSizeHoweverTheyAreCut(t *testing.T) {
	for size := minOrdersBytes; size < minOrdersBytes+maxRowBytes; size++ {
		whole, o := newOrders(int64(size)).next(2*size), newOrders(int64(size))
		var joined []byte
		for piece := o.next(999); len(piece) > 0; piece = o.next(999) {
			joined = append(joined, piece...)
		}
		if len(whole) != size || !bytes.Equal(whole, joined) || whole[size-1] != '\n' || o.filtered.rows == 0 {
			t.Fatalf("size %d: %d and %d bytes, %d rows pass the filter", size, len(whole), len(joined), o.filtered.rows)
		}
	}
	o := newOrders(4 << 20)
	o.finish()
	if share, rowBytes := float64(o.filtered.rows)/float64(o.rows), 4<<20/o.rows; share < 0.008 || share > 0.012 || rowBytes < 85 || rowBytes > 115 {
		t.Errorf("the filter keeps %v of rows of %d bytes", share, rowBytes)
	}
}

func TestOnlyTheRightAndWholeAnswerPasses(t *testing.T) {
	o := newOrders(1 << 20)
	filter, aggregate := answersFor(t, o.next(1<<20))
	for right, verify := range map[string]func(*csv.Reader) error{filter: o.checkFilter, aggregate: o.checkAggregate} {
		read := func(body string) error { return verify(csv.NewReader(newRecords(strings.NewReader(body)))) }
		events, end := stream(t, right)
		check(t, read(events+end))
		bad := []string{
			events, events + end[:len(end)-1], events + end + end, end, strings.Replace(events, ",", ";", 1) + end,
			events + event(t, "", ":message-type", "error", ":error-code", "InternalError") + end,
		}
		first, rest, _ := strings.Cut(right, "\n")
		wrong := []string{rest, right + first + "\n"}
		for i := range strings.Count(first, ",") + 1 {
			fields := strings.Split(first, ",")
			fields[i] = "7"
			wrong = append(wrong, strings.Join(fields, ",")+"\n"+rest)
		}
		for _, text := range wrong {
			events, _ := stream(t, text)
			bad = append(bad, events+end)
		}
		for i, body := range bad {
			if read(body) == nil {
				t.Errorf("bad answer %d passed in place of %.30q", i, right)
			}
		}
	}
}

func TestAServerWithoutSelectIsToldApartAndLeftClean(t *testing.T) {
	cfg, client := startNode(t)
	proxy := proxyTo(t, cfg.Endpoint, func(r *http.Response) error {
		if r.Request.URL.Query().Has("select") {
			r.StatusCode = http.StatusNotImplemented
		}
		return nil
	})
	proxy.Start()
	cfg.Endpoint, cfg.Workload, cfg.Sizes, cfg.Objects = proxy.URL, "select-filter", sizesOf(t, "100000"), 0
	if _, err := Run(t.Context(), cfg); !errors.Is(err, ErrNoSelect) {
		t.Errorf("got error %v", err)
	}
	wantNoBucket(t, client)
}

func TestSelectWorkloadsCountTheBytesScannedAndReuseAKeptFile(t *testing.T) {
	cfg, client := startNode(t)
	cfg.Sizes, cfg.Objects, cfg.Count, cfg.Prefix, cfg.Keep = sizesOf(t, "6000000"), 0, 2, "kept", true
	for _, cfg.Workload = range []string{"select-filter", "select-aggregate"} {
		if r := mustRun(t, cfg); r.Operations["select"].Bytes != 12e6 || r.Kept != 1 || len(keysIn(t, client)) != 1 {
			t.Errorf("%s: got %+v", cfg.Workload, r)
		}
	}
}

func FuzzRecordsEndOnlyAtAnEndEvent(f *testing.F) {
	events, end := stream(f, "1,2,3\n")
	f.Add(events + end)
	f.Add(events)
	f.Fuzz(func(t *testing.T, body string) {
		if _, err := io.ReadAll(newRecords(strings.NewReader(body))); err == nil && !strings.Contains(body, "End") {
			t.Error("accepted")
		}
	})
}
