package admin

import (
	"strings"
	"testing"
)

func sound() findings {
	return findings{parity: 2, Status: &Status{Drives: []Drive{{ID: "a", State: stateOnline}, {State: stateUnused}}, Mirrors: 3, WantedMirrors: 3, Survives: 2}}
}

func TestAnyOneFaultMakesANodeUnhealthyAndARefusalComesBeforeIt(t *testing.T) {
	for verdict, spoil := range map[string]func(*findings){
		"all data is fully protected": func(*findings) {},
		"Healthy, but some data":      func(f *findings) { f.Survives = 1 },
		"Healthy, but the scrub":      func(f *findings) { f.Scrub.Damaged = 1 },
		"unreadable":                  func(f *findings) { f.UnreadableExtents = 1 },
		"is lost":                     func(f *findings) { f.Scrub.Lost = 1 },
		"Metadata":                    func(f *findings) { f.Scrub.MetadataFault = "damaged" },
		"metadata backup":             func(f *findings) { f.MetadataGaps = 1 },
		"out of service":              func(f *findings) { f.Drives[0].State = stateOffline },
		"being moved":                 func(f *findings) { f.Repair.Running = true },
		"being surveyed":              func(f *findings) { f.Stale = true },
		"recent writes":               func(f *findings) { f.degradedSince = true },
		"lack shards":                 func(f *findings) { f.DegradedExtents = 1 },
		"until a scrub has read":      func(f *findings) { f.Unverified = true },
		"less parity":                 func(f *findings) { f.UnderprotectedExtents = 1 },
		"2 of its 3 mirrors":          func(f *findings) { f.Mirrors = 2 },
	} {
		f, wantHealthy := sound(), strings.HasPrefix(verdict, "Healthy") || strings.HasPrefix(verdict, "all data")
		spoil(&f)
		if healthy, got := f.judge(); healthy != wantHealthy || !strings.Contains(got, verdict) {
			t.Errorf("got %v and %q, want a verdict with %q", healthy, got, verdict)
		}
		f.refusal = "Writes are refused."
		if healthy, got := f.judge(); healthy || !strings.HasPrefix(got, f.refusal) || strings.Contains(got, verdict) == wantHealthy {
			t.Errorf("with %q and a refusal, got %v and %q", verdict, healthy, got)
		}
	}
}

func TestAClustersVerdictNamesAStepThatHelps(t *testing.T) {
	for ending, spoil := range map[string]func(*findings){
		"fully protected.":            func(*findings) {},
		"Start more nodes.":           func(f *findings) { f.Writable = false },
		"node undrain n'.":            func(f *findings) { f.Writable, f.Nodes[0].State = false, stateDraining },
		"The store is held.":          func(f *findings) { f.Writable, f.Held, f.refusal = false, true, "The store is held." },
		"Start it without that flag.": func(f *findings) { f.Nodes[0].ReadOnly = true },
		"start it. 'penstock admin lost --quick' names the objects.": func(f *findings) { f.UnreadableExtents = 1 },
	} {
		f := sound()
		f.ClusterStatus = &ClusterStatus{Writable: true, Nodes: []Node{{ID: "n", State: stateOnline}}}
		spoil(&f)
		if healthy, got := f.judge(); healthy != (ending == "fully protected.") || !strings.HasSuffix(got, ending) {
			t.Errorf("got %v and %q, want a verdict that ends with %q", healthy, got, ending)
		}
	}
}
