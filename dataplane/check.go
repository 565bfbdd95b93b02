package dataplane

import (
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// CheckReport is what Check found.
type CheckReport = engine.Report

// The verdicts of a CheckReport.
const (
	VerdictSound    = engine.VerdictSound
	VerdictDegraded = engine.VerdictDegraded
	VerdictDamaged  = engine.VerdictDamaged
)

// ErrClusterCheck is Check's error for the drives of a cluster's node.
var ErrClusterCheck = engine.ErrClusterCheck

// Check verifies every record and block of the stopped store in the given
// folders, and changes nothing. It returns an error only if it cannot judge the
// store at all. It calls progress, if set, very often; totalBytes may be zero.
func Check(drives []string, progress func(stage string, doneBytes, totalBytes int64)) (CheckReport, error) {
	if progress == nil {
		progress = func(string, int64, int64) {}
	}
	profile, _ := hwprofiles.Detect(drives)
	return engine.Check(engine.CheckConfig{FS: disk.OS{}, Dirs: drives, Profile: profile, Progress: progress})
}
