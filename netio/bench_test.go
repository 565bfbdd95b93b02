package netio

import (
	"fmt"
	"runtime"
	"sync"
	"testing"
)

func BenchmarkRoundTrip(b *testing.B) {
	for _, bodyBytes := range []int{400, 256 << 10, 10 << 20} {
		b.Run(fmt.Sprint(bodyBytes), func(b *testing.B) {
			s, _ := serveToy(b, Config{}, nil)
			roundTrip := repeater(s.dialPolled(), bodyBytes, 300)
			b.SetBytes(int64(bodyBytes))
			b.ReportAllocs()
			for b.Loop() {
				roundTrip()
			}
		})
	}
}

// BenchmarkReadAhead is netpoll's worst case: 64 polled connections all start
// an upload at once.
func BenchmarkReadAhead(b *testing.B) {
	s, _ := serveToy(b, Config{}, nil)
	for b.Loop() {
		clients := make([]*client, 64)
		for i := range clients {
			clients[i] = s.dialPolled()
		}
		var senders sync.WaitGroup
		for _, c := range clients {
			senders.Go(func() { _ = c.request(len(payload()), 0) })
		}
		senders.Wait()
		for _, c := range clients {
			c.wantResponse(len(payload()), 0)
			must(b, c.Close())
		}
	}
	b.ReportMetric(float64(s.Stats().ReadAheadBytes)/float64(b.N)/(1<<20), "MiB-ahead/op")
}

// BenchmarkIdleConnection counts the memory of both ends of a polled connection.
func BenchmarkIdleConnection(b *testing.B) {
	s := serve(b, Config{}, func(c *Conn) {
		var service toyService
		for buf := make([]byte, headBytes); service.answer(c, buf) == nil; {
		}
	})
	inUseBytes := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapInuse + stats.StackInuse)
	}
	payload()
	const connections = 2000
	for b.Loop() {
		before := inUseBytes()
		clients := make([]*client, connections)
		for i := range clients {
			clients[i] = s.dialPolled()
			clients[i].roundTrip(0, 0)
		}
		b.ReportMetric((inUseBytes()-before)/connections, "B/conn")
		for _, c := range clients {
			must(b, c.Close())
		}
		eventually(b, "connections to end", func() bool { return s.Stats().Connections == 0 })
	}
}
