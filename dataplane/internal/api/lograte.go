package api

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	logWindow         = time.Minute
	maxLinesPerWindow = 20
	// maxLogMessages bounds the counts kept. Further messages share one.
	maxLogMessages = 256
)

// LimitLog returns a logger that writes each message at most 20 times a minute.
// The next line to pass says how many were suppressed.
func LimitLog(logger *slog.Logger) *slog.Logger {
	if _, limited := logger.Handler().(limitedHandler); limited {
		return logger
	}
	return slog.New(limitedHandler{logger.Handler(), &logCounts{byMessage: map[string]logCount{}}})
}

type limitedHandler struct {
	slog.Handler
	counts *logCounts
}

func (h limitedHandler) Handle(ctx context.Context, r slog.Record) error {
	suppressed, ok := h.counts.admit(r.Message, r.Time)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return h.Handler.Handle(ctx, r)
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.counts}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.counts}
}

type logCounts struct {
	mu        sync.Mutex
	byMessage map[string]logCount
}

type logCount struct {
	since time.Time
	lines int
}

func (l *logCounts) admit(message string, now time.Time) (suppressed int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	count, known := l.byMessage[message]
	if !known && len(l.byMessage) >= maxLogMessages {
		message, count = "", l.byMessage[""]
	}
	if now.Sub(count.since) >= logWindow {
		suppressed, count = max(0, count.lines-maxLinesPerWindow), logCount{since: now}
	}
	count.lines++
	l.byMessage[message] = count
	return suppressed, count.lines <= maxLinesPerWindow
}
