package dataplane

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestARestoredStoreIsNotHealthyBeforeItsDataHasBeenRead(t *testing.T) {
	t.Parallel()
	for name, damaged := range map[string]bool{"whole": false, "with an unreadable object": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, path := configFor(t, "", 6), filepath.Join(t.TempDir(), "backup")
			n := run(t, cfg)[0]
			n.makeBucket()
			n.store("key", largeBytes)
			backup, err := os.Create(path)
			check(t, err)
			check(t, n.admin.Backup(t.Context(), backup))
			check(t, backup.Close())
			check(t, n.Close())
			if damaged {
				zeroSegments(t, cfg.Drives)
			}
			_, err = RestoreNode(path, cfg.Drives, true)
			check(t, err)

			n = run(t, cfg)[0]
			if s := n.status(); !s.Held || !s.WritesRefused || s.Healthy || !strings.HasPrefix(s.Verdict, "The store is held") {
				t.Errorf("before the confirmation: %+v", s)
			}
			n.scrapeWith("\npenstock_held 1", "\npenstock_writes_refused 1", "\npenstock_data_unverified 1")
			check(t, n.admin.ConfirmRestore(t.Context()))
			n.await("a final verdict", func(s Status) bool { return s.Healthy || s.Scrub.Lost > 0 })
			if s := n.status(); s.Held || s.Healthy == damaged || s.Scrub.StartedAt.IsZero() {
				t.Errorf("after the confirmation: %+v", s)
			}
			n.await("the replaced metadata to be in quarantine", func(s Status) bool { return s.Quarantine.Items > 0 && s.Quarantine.Bytes > 0 })
		})
	}
}
