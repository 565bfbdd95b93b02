package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"
)

// statusLine rewrites one line on a terminal, and adds lines anywhere else.
type statusLine struct {
	out      io.Writer
	terminal bool
}

func newStatusLine(out io.Writer) *statusLine {
	s := &statusLine{out: out}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		info, err := file.Stat()
		s.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return s
}

func (s *statusLine) show(line string) {
	s.clear()
	if !s.terminal {
		line += "\n"
	}
	_, _ = io.WriteString(s.out, line)
}

func (s *statusLine) clear() {
	if s.terminal {
		_, _ = io.WriteString(s.out, "\r\x1b[K")
	}
}

// untilInterrupted ends at the first signal, and leaves a second to end the process.
func untilInterrupted(ctx context.Context) (context.Context, func()) {
	ctx, restoreSignals := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	context.AfterFunc(ctx, restoreSignals)
	return ctx, restoreSignals
}
