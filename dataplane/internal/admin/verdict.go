package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// findings is all that a verdict rests on.
type findings struct {
	*Status
	// refusal says why writes are refused, or is "".
	refusal string
	parity  int
	// degradedSince is set if writes have lacked shards since the survey.
	degradedSince bool
	// canDrain is set if the drives that are out of service may be drained.
	canDrain bool
}

// judge says first whether writes are refused, and then the worst other thing that is wrong.
func (f findings) judge() (healthy bool, verdict string) {
	fault := cmp.Or(f.loss(), f.clusterFault(), f.degradation())
	if f.refusal != "" || fault != "" {
		return false, strings.TrimSpace(f.refusal + " " + fault)
	}
	switch {
	case f.count(stateFull) > 0:
		return true, fmt.Sprintf("Healthy, but %d drive(s) are full. Add a drive or delete objects.", f.count(stateFull))
	case f.parity == 0:
		return true, "Healthy, but there is no parity: losing a drive loses data."
	case f.Survives == 0:
		return true, "Healthy, but some data has no parity: losing a drive loses it."
	case f.Survives < f.parity:
		return true, fmt.Sprintf("Healthy, but some data survives only %d failed drive(s), and not %d.", f.Survives, f.parity)
	case f.Scrub.Damaged > f.Scrub.Mended:
		return true, fmt.Sprintf("Healthy, but the scrub left %d damaged shard(s) unmended. Run 'penstock admin scrub' again.", f.Scrub.Damaged-f.Scrub.Mended)
	}
	return true, "Healthy: every drive is in service, and all data is fully protected."
}

func (f findings) count(state string) (drives int) {
	for _, d := range f.Drives {
		if d.State == state {
			drives++
		}
	}
	return drives
}

// loss, clusterFault and degradation each return the worst of their kind, or "".
func (f findings) loss() string {
	switch {
	case f.ClusterStatus != nil && f.Fault != "": // What such a node knows of the data is not to be trusted.
		return fmt.Sprintf("This node is not ready: %s.", f.Fault)
	case f.UnreadableExtents > 0 && f.ClusterStatus != nil && f.count(stateOffline) == 0:
		return fmt.Sprintf("Data is unreadable: %d extent(s) have too few shards. If a removed node still has its drives, start it. 'penstock admin lost --quick' names the objects.", f.UnreadableExtents)
	case f.UnreadableExtents > 0:
		return fmt.Sprintf("Data is unreadable: %d extent(s) have too few shards. Bring back the drives that have them. 'penstock admin lost --quick' names the objects.", f.UnreadableExtents)
	case f.Scrub.Lost > 0:
		return fmt.Sprintf("Data is lost: the scrub could not read %d extent(s). 'penstock admin lost' names the objects. If drives have come back since, run 'penstock admin scrub'.", f.Scrub.Lost)
	case f.Scrub.MetadataFault != "" || f.MetadataGaps > 0:
		return "Metadata is damaged on every mirror. The data that it names is not repaired, and sweeps and drains may not finish. 'penstock admin metadata backup FILE' saves the rest, and says how to go on."
	}
	return ""
}

func (f findings) clusterFault() string {
	if f.ClusterStatus == nil {
		return ""
	}
	down := slices.IndexFunc(f.Nodes, func(n Node) bool { return n.State == stateDown })
	parted := slices.IndexFunc(f.Nodes, func(n Node) bool { return len(n.Unreachable) > 0 })
	readOnly := slices.IndexFunc(f.Nodes, func(n Node) bool { return n.ReadOnly })
	draining := slices.IndexFunc(f.Nodes, func(n Node) bool { return n.State == stateDraining })
	tooFew := !f.Writable && f.count(stateOffline) == 0
	switch {
	case down >= 0:
		return fmt.Sprintf("Degraded: node %.8s is down or cut off. Bring it back, or start another and remove it.", f.Nodes[down].ID)
	case parted >= 0:
		return fmt.Sprintf("Degraded: node %.8s cannot reach node %.8s. Giving space back may have to wait for that.", f.Nodes[parted].ID, f.Nodes[parted].Unreachable[0])
	case f.Held: // No node would help, and what follows waits for the hold to end.
	case tooFew && draining >= 0:
		return fmt.Sprintf("Start more nodes, or keep one that is draining with 'penstock admin node undrain %.8s'.", f.Nodes[draining].ID)
	case tooFew:
		return "Start more nodes."
	case readOnly >= 0:
		return fmt.Sprintf("Degraded: node %.8s runs with --read-only. It refuses writes, and keeps the others from giving space back. Start it without that flag.", f.Nodes[readOnly].ID)
	case f.CrowdedExtents > 0 && !f.Stale:
		return fmt.Sprintf("Degraded: %d extent(s) would not survive the loss of a node. They are spread as soon as there are enough nodes.", f.CrowdedExtents)
	}
	return ""
}

func (f findings) degradation() string {
	members := slices.DeleteFunc(slices.Clone(f.Drives), func(d Drive) bool { return d.ID == "" || d.Draining })
	staying, offline := len(members), f.count(stateOffline)
	working := len(slices.DeleteFunc(members, func(d Drive) bool { return d.State == stateOffline }))
	switch {
	case f.WidestExtent > staying && !f.Stale:
		return fmt.Sprintf("The drain cannot finish: some data needs %d drives, and %d would remain. Add a drive, activate a narrower ILM policy, or cancel the drain.", f.WidestExtent, staying)
	case offline > 0 && f.canDrain && f.WidestExtent <= working:
		return fmt.Sprintf("Degraded: %d drive(s) are out of service. Bring each back, put an empty folder in its place, or drain it.", offline)
	case offline > 0:
		return fmt.Sprintf("Degraded: %d drive(s) are out of service. Bring each back, or put an empty folder in its place.", offline)
	case f.Repair.Running && f.DegradedExtents > 0:
		return fmt.Sprintf("Degraded: %d extent(s) lack shards, and are being rebuilt.", f.DegradedExtents)
	case f.Stale:
		return "Checking: the drives have changed, and the data's protection is being surveyed."
	case f.DegradedExtents > 0:
		return fmt.Sprintf("Degraded: %d extent(s) lack shards. If no repair begins, add a drive or free some space.", f.DegradedExtents)
	case f.degradedSince:
		return "Checking: some recent writes lack shards, and are being surveyed."
	case f.UnderprotectedExtents > 0:
		return fmt.Sprintf("Degraded: %d extent(s) have less parity than %s, and are being rewritten. See 'penstock admin ilm status'.", f.UnderprotectedExtents, f.Erasure)
	case f.Held: // What follows waits for the hold to end.
	case f.Unverified:
		return "Checking: after a restore, a loss or a drive put back from a copy, the data is not known to be readable until a scrub has read it all."
	case f.Mirrors < f.WantedMirrors:
		return fmt.Sprintf("Degraded: the metadata has %d of its %d mirrors. If that lasts, see the server's log.", f.Mirrors, f.WantedMirrors)
	case f.Repair.Running:
		return "Busy: data is being moved, and is fully protected meanwhile."
	}
	return ""
}
