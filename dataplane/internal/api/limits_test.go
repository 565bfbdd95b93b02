package api

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/s3proto"
)

func deletion(keys int, keyBytes int) string {
	return "<Delete>" + strings.Repeat("<Object><Key>"+text(keyBytes)+"</Key></Object>", keys) + "</Delete>"
}

func TestLargestDocumentsPassAndTinyElementsDoNot(t *testing.T) {
	r := newRig(t, nil)
	r.do("POST", "/bucket?delete", deletion(1000, 1024)).want(200, "<Deleted>")
	part := "<Part><PartNumber>%d</PartNumber><ETag>" + text(34) + "</ETag><ChecksumCRC32>AAAAAA==</ChecksumCRC32></Part>"
	var parts strings.Builder
	for n := range 10_000 {
		fmt.Fprintf(&parts, part, n+1)
	}
	complete := func(parts string) answer {
		return r.do("POST", "/bucket/k?uploadId=none", "<CompleteMultipartUpload>"+parts+"</CompleteMultipartUpload>")
	}
	complete(parts.String()).want(404, "NoSuchUpload")
	complete(strings.Repeat("<Part/>", 500_000)).want(400, "more than 100000 elements")
	r.do("POST", "/bucket?delete", "<Delete>"+strings.Repeat("<a/>", 1_000_000)+"</Delete>").want(400, "more than 8000 elements")
	r.do("POST", "/bucket?delete", deletion(1000, 5000)).want(400, "MaxMessageLengthExceeded")
	r.eventually("the claims to be released", func() bool { return r.documents.UsedBytes() == 0 })
}

func TestSpentBudgetRefusesLargeDocumentsUntilTheirSlowHolderIsCut(t *testing.T) {
	const budgetBytes = mib
	r := newRig(t, func(s *Server) { s.documents = s3proto.NewBudget(budgetBytes) })
	for range 40 {
		r.do("PUT", "/bucket/"+text(1000), "").want(200, "")
		r.do("POST", "/bucket/"+text(1000)+"?uploads", "").want(200, "")
	}
	for _, large := range []struct{ method, target, body, part string }{
		{"GET", "/bucket", "", "<Contents>"},
		{"GET", "/bucket?uploads", "", "<Upload>"},
		{"POST", "/bucket?delete", deletion(100, 300), "<Deleted>"},
	} {
		r.eventually("an empty budget", func() bool { return r.documents.UsedBytes() == 0 })
		r.begin("POST", "/bucket?delete", text(budgetBytes-1))
		r.eventually("a spent budget", func() bool { return r.documents.UsedBytes() > budgetBytes*9/10 })
		r.do("GET", "/bucket?max-keys=1", "").want(200, "<Contents>")
		r.do("POST", "/bucket?delete", deletion(1, 10)).want(200, "<Deleted>")

		r.do(large.method, large.target, large.body).want(503, "SlowDown")
		r.eventually("room", func() bool { return r.do(large.method, large.target, large.body).status == 200 })
		r.do(large.method, large.target, large.body).want(200, large.part)
	}
}

func TestPanicEndsOneRequestAndFloodsNoLog(t *testing.T) {
	r := newRig(t, func(s *Server) {
		s.operations[on(s3proto.LevelObject)(s3proto.MethodDelete)].handle = func(c *call) error {
			_ = c.claim.Raise(mib)
			if string(c.req.Key) == "late" {
				_, _ = c.Write([]byte("begun"))
			}
			panic("planted")
		}
	})
	data := text(300 * kib)
	finish := r.begin("PUT", "/bucket/k", data)
	for range 3 * maxLinesPerWindow {
		r.do("DELETE", "/bucket/k", "").want(500, "InternalError")
	}
	response, err := r.client.Do(r.request("DELETE", "/bucket/late", ""))
	r.check(err)
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); err == nil {
		t.Errorf("the broken answer %q looks complete", body)
	}
	finish().want(200, "")
	r.do("GET", "/bucket/k", "").want(200, data)
	if lines := strings.Count(r.lines.String(), "planted"); lines != maxLinesPerWindow {
		t.Errorf("%d panics are logged, want %d", lines, maxLinesPerWindow)
	}
	if used := r.documents.UsedBytes(); used != 0 {
		t.Errorf("the panics kept %d bytes of the budget", used)
	}
}

func TestLogCountsWhatItSuppressedAndSparesOtherMessages(t *testing.T) {
	var lines logLines
	handler, now := LimitLog(slog.New(slog.NewTextHandler(&lines, nil))).With("a", 1).Handler(), time.Now()
	write := func(message string, at time.Time) {
		if err := handler.Handle(t.Context(), slog.NewRecord(at, slog.LevelError, message, 0)); err != nil {
			t.Fatal(err)
		}
	}
	for range maxLinesPerWindow + 7 {
		write("often", now)
	}
	write("rare", now)
	write("often", now.Add(logWindow))
	got := lines.String()
	if strings.Count(got, "often") != maxLinesPerWindow+1 || !strings.Contains(got, "rare") || !strings.HasSuffix(got, "suppressed=7\n") {
		t.Errorf("the log has:\n%s", got)
	}
}
