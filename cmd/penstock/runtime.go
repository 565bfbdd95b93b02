package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// addProcessorsForDrives gives Go's scheduler spare processors, unless the
// operator has set their number. A thread that waits for a drive keeps its
// processor until the runtime notices, which on a small machine stalls requests
// and makes parallel syncs take turns.
func addProcessorsForDrives(drives int) {
	const maxSpare = 6
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + min(drives, maxSpare))
	}
}

// tightenHeap makes the collector run when the heap has grown by 30%, unless the
// operator has set GOGC. The metadata cache is on the heap, and Go's default
// would double its cost. The ballast is never touched, so it takes no memory,
// but it keeps a small heap from being collected all the time. Call the result
// at exit.
func tightenHeap() (keepBallast func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	debug.SetGCPercent(30)
	ballast := make([]byte, 64<<20)
	return func() { runtime.KeepAlive(ballast) }
}
