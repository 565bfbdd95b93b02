package object

import (
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
)

func TestNodesWithSlowClocksNeverIssueOneVersionID(t *testing.T) {
	b := &Bucket{}
	b.Versioning = meta.VersioningEnabled
	now := time.Unix(1e9, 0)
	latest := uint64(now.Add(time.Hour).UnixNano())
	issued := map[uint64]bool{}
	for number := range uint64(8) {
		s := New(Config{Sharing: Sharing{Number: number, Numbers: 8}})
		for range 3 { // Each version is removed again, so the latest stays.
			sequence := s.nextSequence(b, now, latest)
			if sequence <= latest || issued[sequence] {
				t.Fatalf("node %d issued %d after %d", number, sequence, latest)
			}
			issued[sequence] = true
		}
	}
}
