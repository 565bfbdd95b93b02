package telemetry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func addKey(a *Audit, key string) {
	var l Line
	l.Begin("s3", time.Now())
	l.String("key", key)
	a.Add(&l)
}

func FuzzTextStaysTextOnOneLine(f *testing.F) {
	for _, seed := range []string{"", "a\"}\n{\"kind\":\"x", "\x1b[2J\x00\\", "\xff\xc3", "Grüße 😀\u2028\u202e\u0085"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, key string) {
		var l Line
		l.Begin("s3", time.Now())
		l.Bytes("key", []byte(key))
		l.end()
		var got struct{ Kind, Key string }
		err := json.Unmarshal(l.text, &got)
		if err != nil || got.Kind != "s3" || got.Key != string([]rune(key)) || bytes.IndexFunc(l.text, isControl) != len(l.text)-1 {
			t.Errorf("%q became %q: %v", key, l.text, err)
		}
	})
}

func TestAStalledLogHoldsUpNoRequestAndCountsItsLoss(t *testing.T) {
	const lines = 3 * auditBufferBytes >> 16
	var out bytes.Buffer
	resume := make(chan struct{})
	a := NewAudit(writerFunc(func(p []byte) (int, error) { <-resume; return out.Write(p) }), slog.New(slog.DiscardHandler))
	for range lines {
		addKey(a, strings.Repeat("k", 1<<16))
	}
	close(resume)
	err := a.Close()
	written, lost := a.Lines()
	var reported int64
	for line := range bytes.Lines(out.Bytes()) {
		var n int64
		if _, rest, ok := bytes.Cut(line[:min(len(line), 100)], []byte(`"gap","lost_lines":`)); ok {
			_, _ = fmt.Sscanf(string(rest), "%d", &n)
		}
		reported += n
	}
	if err != nil || lost == 0 || written+lost != lines || reported != lost || int64(strings.Count(out.String(), `"s3"`)) != written {
		t.Errorf("of %d lines %d were written, %d lost and %d reported: %v", lines, written, lost, reported, err)
	}
}

func TestAfterAFullDiskTheLogGoesOnWithWholeLines(t *testing.T) {
	var out bytes.Buffer
	filled := make(chan struct{})
	a := NewAudit(writerFunc(func(p []byte) (int, error) {
		if out.Len() > 0 {
			return out.Write(p)
		}
		defer close(filled)
		n, _ := out.Write(p[:10])
		return n, syscall.ENOSPC
	}), slog.New(slog.DiscardHandler))
	addKey(a, "torn")
	<-filled
	addKey(a, "whole")
	err := a.Close()
	if lines := strings.Split(out.String(), "\n"); err != nil || len(lines) != 4 ||
		!strings.HasSuffix(lines[1], `"lost_lines":1}`) || !json.Valid([]byte(lines[2])) || !strings.Contains(lines[2], "whole") {
		t.Errorf("the log is %q: %v", lines, err)
	}
}

func TestCloseReportsALogThatFailsOrStalls(t *testing.T) {
	a := NewAudit(writerFunc(func([]byte) (int, error) { return 0, syscall.ENOSPC }), slog.New(slog.DiscardHandler))
	addKey(a, "k")
	if err := a.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("on a full disk: %v", err)
	}
	a = NewAudit(writerFunc(func(p []byte) (int, error) { <-t.Context().Done(); return len(p), nil }), slog.New(slog.DiscardHandler))
	a.patience = time.Millisecond
	addKey(a, "k")
	if a.Close() == nil {
		t.Error("no error on a stalled disk")
	}
}
