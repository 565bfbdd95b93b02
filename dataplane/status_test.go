package dataplane

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

const smallBytes, largeBytes = 8, 4 << 20

func (n *running) status() Status {
	n.t.Helper()
	status, err := n.admin.Status(n.t.Context())
	check(n.t, err)
	return status
}

func (n *running) makeBucket() {
	n.t.Helper()
	check(n.t, n.s3.MakeBucket(n.t.Context(), "bucket", minio.MakeBucketOptions{}))
}

// unplug takes a drive away, and waits until the node has surveyed what that means.
func (n *running) unplug(drive int) {
	n.t.Helper()
	dir := n.cfg.Drives[drive]
	check(n.t, os.Rename(dir, dir+".away"))
	n.await("the drive to be missed", func(s Status) bool {
		for _, d := range s.Drives {
			if d.Dir == dir && d.State == "offline" {
				return !s.Stale
			}
		}
		return false
	})
}

// wantRefusalToldFirst compares the status and the metrics with what writes really meet.
func (n *running) wantRefusalToldFirst(prefix string) {
	n.t.Helper()
	_, smallErr := n.put("small", smallBytes)
	_, largeErr := n.put("large", largeBytes)
	truth := ""
	if smallErr != nil {
		truth = "Writes are refused: "
	} else if largeErr != nil {
		truth = "Writes are refused for large objects: "
	}
	if truth != prefix {
		n.t.Fatalf("want %q, but a small write gave %v, and a large one %v", prefix, smallErr, largeErr)
	}
	if s := n.status(); !strings.HasPrefix(s.Verdict, prefix) || strings.Contains(s.Verdict, "refused") != (prefix != "") || s.WritesRefused != (prefix != "") {
		n.t.Errorf("want a verdict that begins with %q, got %q and %v", prefix, s.Verdict, s.WritesRefused)
	}
	if refusal := n.Info().Refusal; !strings.HasPrefix(refusal, prefix) || (refusal == "") != (prefix == "") {
		n.t.Errorf("want a banner with %q, got %q", prefix, refusal)
	}
	n.scrapeWith("\npenstock_writes_refused " + strconv.Itoa(min(len(prefix), 1)))
}

func TestTheStatusSaysFirstWhichWritesAreRefused(t *testing.T) {
	t.Parallel()
	n := run(t, configFor(t, "", 6))[0]
	n.makeBucket()
	n.wantRefusalToldFirst("")
	n.unplug(5)
	n.wantRefusalToldFirst("")
	n.unplug(4)
	n.wantRefusalToldFirst("Writes are refused for large objects: ")
	n.unplug(3)
	n.unplug(2)
	n.unplug(1)
	n.wantRefusalToldFirst("Writes are refused: ")
}

func TestAnEmptyStorePromisesNoMoreThanAWriteWouldGet(t *testing.T) {
	t.Parallel()
	n := run(t, configFor(t, "", 6))[0]
	n.unplug(5)
	if survives := n.status().Survives; survives > 1 {
		t.Errorf("with five drives of 4+2 in service, %d more may fail", survives)
	}
	n.unplug(4)
	survives := n.status().Survives
	n.unplug(3)
	if survives > 0 && !n.engine.Ready() {
		t.Errorf("with four drives in service %d more could fail, but after one the node is not ready", survives)
	}
}

func TestDrainingIsAdvisedOnlyWhereItIsAllowed(t *testing.T) {
	t.Parallel()
	for _, drives := range []int{6, 7} {
		n := run(t, configFor(t, "", drives))[0]
		n.unplug(0)
		status := n.status()
		_, err := n.admin.SetDraining(t.Context(), status.Drives[0].ID, true)
		if (err == nil) != (drives == 7) || strings.Contains(status.Verdict, "drain") != (err == nil) {
			t.Errorf("with %d drives the verdict is %q, and draining gives %v", drives, status.Verdict, err)
		}
	}
}

func TestANewClusterCountsItsDataAndTellsWhatOneNodeLessMeans(t *testing.T) {
	t.Parallel()
	database := newDatabase(t, pgtest.Start(t))
	nodes := run(t, configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2))
	for _, n := range nodes {
		n.await("health", healthyWith(6))
		if s := n.status(); s.SurvivesNodes > 1 {
			t.Errorf("three empty nodes at 4+2 are said to survive %d", s.SurvivesNodes)
		}
	}
	a := nodes[0]
	a.makeBucket()
	a.store("key", largeBytes)
	for _, n := range nodes {
		n.await("the upload to be counted", func(s Status) bool { return s.DataBytes == largeBytes && s.Survives == 2 && s.SurvivesNodes == 1 })
	}
	a.wantRefusalToldFirst("")
	check(t, nodes[2].Close())
	a.await("the node to be missed", func(s Status) bool { return strings.Contains(s.Verdict, "is down") && s.SurvivesNodes == 0 })
	a.wantRefusalToldFirst("Writes are refused for large objects: ")
}

func TestOldDataGainsParityWhenTheSchemeGrows(t *testing.T) {
	t.Parallel()
	for name, policy := range map[string]string{
		"without a policy":        "",
		"under the node's scheme": "[[rule]]\nname = \"all\"\nplace = [{ scheme = \"default\" }]\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			grown := configFor(t, "", 6)
			alone := grown
			alone.Drives, alone.Erasure = grown.Drives[:1], erasure.Scheme{Data: 1}
			n := run(t, alone)[0]
			n.makeBucket()
			n.store("small", smallBytes)
			n.store("large", largeBytes)
			if policy != "" {
				check(t, n.admin.ActivatePolicy(t.Context(), []byte(policy), false))
			}
			check(t, n.Close())

			n = run(t, grown)[0]
			n.await("health", healthyWith(6))
			if s := n.status(); s.Survives != 2 {
				t.Fatalf("%d drives may fail, and the verdict is %q", s.Survives, s.Verdict)
			}
			n.unplug(0)
			n.unplug(1)
			n.want("small", smallBytes)
			n.want("large", largeBytes)
		})
	}
}
