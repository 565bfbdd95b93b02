package api

import (
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/s3proto"
)

func TestQueriesWorkOnHalfOfTheCoresInTurns(t *testing.T) {
	gate := newQueryGate(4)
	var working, entered atomic.Int32
	var queries sync.WaitGroup
	for range maxQueries {
		queries.Go(func() {
			ticket, err := gate.enter(io.Discard)
			entered.Add(1)
			if err != nil {
				t.Error(err)
				return
			}
			defer ticket.leave()
			// None ends before all have had a core.
			for entered.Load() < maxQueries {
				if n := working.Add(1); n > 2 {
					t.Errorf("%d queries work at once", n)
				}
				runtime.Gosched()
				working.Add(-1)
				ticket.since = time.Time{}
				ticket.pause()
			}
		})
	}
	queries.Wait()
}

func TestStalledClientsHoldNoCoreAndOneQueryTooManyIsRefused(t *testing.T) {
	gate := newQueryGate(1)
	client, stream := io.Pipe()
	var stalled sync.WaitGroup
	for range maxQueries {
		ticket, err := gate.enter(stream)
		if err != nil {
			t.Fatal(err)
		}
		stalled.Go(func() {
			defer ticket.leave()
			_, _ = ticket.Write([]byte("x"))
		})
	}
	gate.patience = 0
	if _, err := gate.enter(io.Discard); !errors.Is(err, s3proto.ErrSlowDown) {
		t.Errorf("got %v", err)
	}
	_ = client.Close()
	stalled.Wait()
	if len(gate.places)+len(gate.cores) != 0 {
		t.Error("a place or a core is not given back")
	}
}

func TestSelectNeedsTheTenantsPermission(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Allow", `"Action":"s3:GetObject"`))
	const target, query = "/files/key?select&select-type=2", `<SelectObjectContentRequest><Expression>SELECT UPPER(_1) FROM S3Object</Expression>
		<ExpressionType>SQL</ExpressionType><InputSerialization><CSV/></InputSerialization>
		<OutputSerialization><CSV/></OutputSerialization></SelectObjectContentRequest>`
	w.nobody.do("POST", target, query).want(200, "SECRET DATA")
	w.rivalRoot.do("POST", target, query).denied()
	w.anonymous.do("POST", target, query).denied()
}
