package upkeep

import (
	"time"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

const (
	// A sweep reads every extent's record, so it waits until garbage is a
	// garbageShare-th of the live data. Less garbage waits for lateSweep, and
	// what no count knows of for routineSweep.
	garbageShare = 32
	lateSweep    = time.Minute
	routineSweep = time.Hour
	// restFactor is how much longer than a scan took the next one waits.
	restFactor = 20
)

// reclaimer gives back the space of freed extents. It looks at their table only
// around drops, since an empty table can still be slow to scan.
func (k *Keeper) reclaimer() func(stripe.Pace) error {
	// A drop is counted before it commits, so the table is read again after 1, 2,
	// 4 and so on ticks of calm.
	const maxCalmTicks = 1 << 10
	var drops int64
	calmTicks := 0
	return func(pace stripe.Pace) error {
		if now := k.Stripes.Drops(); now != drops {
			drops, calmTicks = now, 0
		}
		if calmTicks&(calmTicks-1) == 0 || calmTicks%maxCalmTicks == 0 {
			if pinned, err := k.Stripes.Reclaim(pace); err != nil || pinned > 0 {
				calmTicks = 0
				return err
			}
		}
		calmTicks++
		return nil
	}
}

func (k *Keeper) sweeper() func(stripe.Pace) error {
	var ended time.Time
	var took time.Duration
	var liveBytes int64
	return func(pace stripe.Pace) (err error) {
		garbageBytes, since := k.Stripes.GarbageBytes(), time.Since(ended)
		// Full drives want every byte, but a stream of small deletes must not keep a sweep running.
		short := garbageBytes > 0 && k.outOfSpace() && since > restFactor*took
		pressing := short || garbageBytes > liveBytes/garbageShare || k.History.SegmentsDue()
		late := garbageBytes > 0 && since > max(lateSweep, restFactor*took)
		if !pressing && !late && since < max(routineSweep, restFactor*took) {
			return nil
		}
		began := time.Now()
		if liveBytes, err = k.Stripes.Sweep(pace); err == nil {
			ended, took = time.Now(), time.Since(began)
		}
		return err
	}
}
