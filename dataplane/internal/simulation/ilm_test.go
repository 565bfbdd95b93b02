package simulation

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
)

// drawPolicy never lowers parity or adds width, so the model's promises hold under it.
func (w *world) drawPolicy() string {
	layout := fmt.Sprintf(`scheme = "%d+%d", accept_lower_protection = true`, 1+w.rng.IntN(w.scheme.Data), w.scheme.Parity)
	rule := func(filter string) string {
		place := pick(w.rng, layout, layout, `scheme = "default", accept_lower_protection = true`, `cloud = "a"`, `cloud = "b"`, layout+`, cloud = "a"`)
		if w.scheme.Shards() == 1 { // Interim copies would be wider than the scheme.
			return fmt.Sprintf("[[rule]]\n%s\nplace = [{ %s }, { from = \"1s\", %s }]\n", filter, layout, place)
		}
		return fmt.Sprintf("[[rule]]\n%s\nplace = [{ %s }]\n", filter, place)
	}
	return pick(w.rng, "", rule(""), rule(""), rule(`size = "> 4KB"`)+rule(""))
}

func (w *world) activate() operation {
	text := w.drawPolicy()
	return operation{name: fmt.Sprintf("activate %q", text), needsHealth: true, run: func() error {
		err := w.engine.ILM.Activate([]byte(text), nil, false)
		if _, refused := errors.AsType[ilm.Refusal](err); refused && w.draining {
			return nil
		}
		return err
	}}
}

// pass moves what the policy says, at times to a cloud that spoils uploads.
func (w *world) pass(moved *atomic.Int64) operation {
	faults := pick(w.rng, stripetest.CloudFaults{}, stripetest.CloudFaults{}, stripetest.CloudFaults{CorruptPuts: true}, stripetest.CloudFaults{LoseReplies: true})
	spoils := faults.CorruptPuts || faults.LoseReplies
	return operation{name: fmt.Sprint("ILM pass, with uploads spoilt: ", spoils), needsHealth: true, run: func() error {
		w.cloud.SetFaults(faults)
		defer w.cloud.SetFaults(stripetest.CloudFaults{})
		count := func(sign int64) {
			for _, p := range w.engine.ILM.Passes() {
				moved.Add(sign * p.Moved)
			}
		}
		count(-1)
		defer count(1)
		w.engine.ILM.StartPass()
		if err := w.engine.ILM.Step(context.Background(), atOnce); !spoils {
			return err
		}
		return nil
	}}
}

func (w *world) liveWithILM(moved *atomic.Int64) {
	w.begin(pick(w.rng, 0, 1, 2))
	for _, name := range []string{"a", "b"} {
		w.insist("making a cloud pool", func() error {
			err := w.engine.ILM.SetCloudPool(context.Background(), name, remote.PoolConfig{}, false)
			if _, exists := errors.AsType[ilm.Refusal](err); exists {
				return nil
			}
			return err
		})
	}
	for range 16 + w.rng.IntN(12) {
		w.choose(
			choice{10, w.step},
			choice{3, func() { w.perform(w.drawOperations(4)...) }},
			choice{3, func() { w.perform(w.activate()); w.perform(append(w.drawOperations(w.rng.IntN(4)), w.pass(moved))...) }},
			choice{2, func() { w.perform(w.activate()); w.armCut(60); w.perform(w.pass(moved)) }},
			choice{1, func() { w.perform(w.activate(), w.pass(moved), w.chore()) }},
		)
		if w.disk.IsCut() {
			w.crash()
		}
	}
	w.heal()
	w.audit()
	w.insist("bringing everything back", func() error {
		return errors.Join(w.engine.ILM.Activate(nil, nil, false), w.engine.ILM.Step(context.Background(), atOnce))
	})
	w.heal()
	w.cloud.SetFaults(stripetest.CloudFaults{Down: true})
	w.loseTolerated()
}

func TestILMMovesKeepEveryPromise(t *testing.T) {
	first, count := *firstSeed, *seedCount*2/3
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	var moved atomic.Int64
	playRange(first, count, 10, func(w *world) { w.liveWithILM(&moved) }, func(err error) { t.Error(err) })
	if t.Logf("%d seeds moved %d versions", count, moved.Load()); count > 10 && moved.Load() < int64(count) {
		t.Error("too little was moved to prove anything")
	}
}
