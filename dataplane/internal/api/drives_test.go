package api

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
)

func text(sizeBytes int) string { return strings.Repeat(rand.Text(), sizeBytes/26+1)[:sizeBytes] }

func TestFullDrivesRefuseWritesUntilDeletesMakeRoom(t *testing.T) {
	for name, sizeBytes := range map[string]int{"packed": 100 * kib, "striped": 600 * kib} {
		t.Run(name, func(t *testing.T) {
			r, data := newRig(t, nil), text(sizeBytes)
			path := func(n int) string { return fmt.Sprint("/bucket/", n) }
			stored := 0
			for ; stored < 30; stored++ {
				r.do("PUT", path(stored), data).want(200, "")
			}
			for _, drive := range r.drives {
				drive.Fill()
			}
			last := r.do("PUT", path(stored), data)
			for ; last.status == 200 && stored < 1000; last = r.do("PUT", path(stored), data) {
				stored++
			}
			last.want(507, "InsufficientStorage")
			r.do("GET", path(stored), "").want(404, "NoSuchKey")
			r.do("GET", "/bucket", "").want(200, "<Key>0</Key>")
			r.do("OPTIONS", "/", "").want(200, "")
			for n := 1; n < stored; n++ {
				r.do("GET", path(n), "").want(200, data)
				r.do("DELETE", path(n), "").want(204, "")
			}
			r.eventually("writes to resume", func() bool { return r.do("PUT", "/bucket/new", data).status == 200 })
			r.do("GET", "/bucket/new", "").want(200, data)
			r.do("GET", path(0), "").want(200, data)
		})
	}
}

func TestTooFewDrivesGive503UntilTheyReturn(t *testing.T) {
	r, data := newRig(t, nil), text(200*kib)
	r.do("PUT", "/bucket/old", data).want(200, "")
	r.drives[0].Vanish()
	r.eventually("a write with five drives", func() bool { return r.do("PUT", "/bucket/five", data).status == 200 })

	r.drives[1].Vanish()
	r.do("PUT", "/bucket/old", text(200*kib)).want(503, "ServiceUnavailable")
	r.do("GET", "/bucket/old", "").want(200, data)

	r.drives[2].Vanish()
	r.do("GET", "/bucket/old", "").want(503, "ServiceUnavailable")
	r.eventually("the node to say so", func() bool { return r.do("OPTIONS", "/", "").status == 503 })

	for _, drive := range r.drives {
		drive.Return()
	}
	r.eventually("writes to resume", func() bool { return r.do("PUT", "/bucket/new", data).status == 200 })
	for _, key := range []string{"old", "five", "new"} {
		r.do("GET", "/bucket/"+key, "").want(200, data)
	}
}
