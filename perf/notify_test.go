package perf

import (
	"context"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/penstock/penstock/bench"
)

func TestTheReceiverWantsOneEventForEachObject(t *testing.T) {
	r, err := startReceiver(2)
	if err != nil {
		t.Fatal(err)
	}
	defer r.listener.Close()
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	answer, err := client.Post("http://"+r.listener.Addr().String(), "application/json", strings.NewReader(strings.Repeat(`{"eventName":"ObjectCreated:Put"}`, 2)))
	if err != nil {
		t.Fatal(err)
	}
	answer.Body.Close()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for objects := range int64(4) {
		if err := r.await(ended, objects); (err == nil) != (objects == 2) {
			t.Errorf("2 events for %d objects: %v", objects, err)
		}
	}
}

func TestABaseWithoutNotificationsIsLeftOut(t *testing.T) {
	m, c := machine{random: rand.New(rand.NewPCG(1, 2))}, Config{Base: "b"}
	c.setDefaults()
	report, err := c.run(t.Context(), scenarios(), func(ctx context.Context, who side, s scenario) (Sample, error) {
		if s.notifies() && who == baseSide {
			return Sample{}, bench.ErrNoNotifications
		}
		return m.sample(ctx, who, s)
	})
	if err != nil || report.Verdict != Pass || strings.Count(report.Markdown(), "not in the base") != 2 {
		t.Errorf("error %v\n%s", err, report.Markdown())
	}
}
