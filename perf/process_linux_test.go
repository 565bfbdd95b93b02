package perf

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestCPUTimeAgreesWithResourceUsage(t *testing.T) {
	usage := func() time.Duration {
		var u syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
			t.Fatal(err)
		}
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	before := usage()
	got, err := cpuTime(os.Getpid())
	if after := usage() + time.Millisecond; err != nil || got < before || got > after {
		t.Errorf("got %v and error %v, want %v to %v", got, err, before, after)
	}
}

// runScript runs the gate on a shell script, and checks that neither the
// script's process nor its folders remain.
func runScript(ctx context.Context, t *testing.T, script string) error {
	home, data := t.TempDir(), t.TempDir()
	binary := filepath.Join(home, "server")
	if err := os.WriteFile(binary, []byte("#!/bin/sh\necho $$ > \"$0.pid\"\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	report, runErr := Run(ctx, Config{Base: binary, Head: binary, Dir: data, Scenarios: []string{"put-4k"}, Duration: 100 * time.Millisecond})
	if runErr == nil || report.Verdict != Failed {
		t.Fatalf("error %v, report %+v", runErr, report)
	}
	var pid int
	text, _ := os.ReadFile(binary + ".pid")
	if _, err := fmt.Sscan(string(text), &pid); err != nil || !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
		t.Errorf("process %q remains", text)
	}
	if left, err := os.ReadDir(data); err != nil || len(left) > 0 {
		t.Errorf("%v remain; error %v", left, err)
	}
	return runErr
}

// fakeServer returns a script whose banner points at a server that takes
// every request, and that calls onObject for each upload.
func fakeServer(t *testing.T, onObject func(http.ResponseWriter)) string {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n, _ := io.Copy(io.Discard, r.Body); n == 4096 {
			onObject(w)
		}
	}))
	t.Cleanup(s.Close)
	return "echo 'Endpoint: " + s.URL + "'\nexec sleep 60"
}

func TestAServerThatCannotStartIsQuoted(t *testing.T) {
	if err := runScript(t.Context(), t, "echo no drives >&2; exit 7"); !strings.Contains(err.Error(), "exit status 7") || !strings.Contains(err.Error(), "no drives") {
		t.Error(err)
	}
}

func TestOneFailedRequestFailsTheRun(t *testing.T) {
	var uploads atomic.Int64
	script := fakeServer(t, func(w http.ResponseWriter) {
		if uploads.Add(1) == 1 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	if err := runScript(t.Context(), t, script); !strings.Contains(err.Error(), "base: 1 of ") {
		t.Error(err)
	}
}

func TestAnInterruptedRunLeavesNothingBehind(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if err := runScript(ctx, t, fakeServer(t, func(http.ResponseWriter) { cancel() })); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
