package exporter

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"
)

const (
	maxRecordingSeconds = 600
	// sendingTime is what a recording is given beyond its own length.
	sendingTime = time.Minute
)

// Profile serves the profile that the path value "name" asks for, or lists them.
// Package net/http/pprof is no use here: importing it puts its handlers on an
// embedding program's http.DefaultServeMux, and one of them shows the command line.
func Profile(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	switch name := r.PathValue("name"); name {
	case "":
		_, _ = io.WriteString(w, "profile?seconds=30\ntrace?seconds=1\n")
		for _, p := range pprof.Profiles() {
			_, _ = fmt.Fprintln(w, p.Name())
		}
	case "profile":
		record(w, r, "30", pprof.StartCPUProfile, pprof.StopCPUProfile)
	case "trace":
		record(w, r, "1", trace.Start, trace.Stop)
	default:
		sendProfile(w, r, pprof.Lookup(name))
	}
}

func sendProfile(w http.ResponseWriter, r *http.Request, p *pprof.Profile) {
	debug, err := strconv.ParseUint(cmp.Or(r.FormValue("debug"), "0"), 10, 2)
	switch {
	case p == nil:
		http.Error(w, "there is no such profile; /debug/pprof/ lists them", http.StatusNotFound)
	case err != nil:
		http.Error(w, "debug is 0, 1 or 2", http.StatusBadRequest)
	case r.FormValue("seconds") != "":
		http.Error(w, "only profile and trace take seconds; fetch this one twice, and compare with -diff_base", http.StatusBadRequest)
	default:
		if debug == 0 {
			w.Header().Set("Content-Type", "application/octet-stream")
		}
		if r.FormValue("gc") == "1" {
			runtime.GC()
		}
		_ = p.WriteTo(w, int(debug)) // Only the caller's connection can fail.
	}
}

func record(w http.ResponseWriter, r *http.Request, usualSeconds string, start func(io.Writer) error, stop func()) {
	seconds, err := strconv.Atoi(cmp.Or(r.FormValue("seconds"), usualSeconds))
	if err != nil || seconds < 1 || seconds > maxRecordingSeconds {
		http.Error(w, fmt.Sprintf("seconds is from 1 to %d", maxRecordingSeconds), http.StatusBadRequest)
		return
	}
	length := time.Duration(seconds) * time.Second
	// The server's own timeouts are shorter. These fail only on a connection that has gone.
	control, deadline := http.NewResponseController(w), time.Now().Add(length+sendingTime)
	_, _ = control.SetWriteDeadline(deadline), control.SetReadDeadline(deadline)
	w.Header().Set("Content-Type", "application/octet-stream")
	if err := start(w); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	defer stop()
	select {
	case <-time.After(length):
	case <-r.Context().Done():
	}
}
