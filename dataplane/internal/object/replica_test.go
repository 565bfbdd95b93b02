package object

import (
	"crypto/md5"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/penstock/penstock/meta"
)

func replicaOf(sequence, revision uint64, data string) *ReplicaRequest {
	return &ReplicaRequest{Data: strings.NewReader(data), Version: meta.Object{
		Summary:  meta.Summary{SizeBytes: int64(len(data)), ETag: meta.ETag{MD5: md5.Sum([]byte(data))}, Versioned: true, DeleteMarker: data == ""},
		Sequence: sequence, Replication: meta.Replication{Revision: revision},
		Attributes: meta.Attributes{Tags: meta.Pairs(nil).Add([]byte("revision"), []byte{'0' + byte(revision)})},
	}}
}

func (r *rig) replicaBucket() *Bucket {
	return must(r.CreateBucketAs("replicas", "acme", "", "us-east-1", meta.Settings{Versioning: meta.VersioningEnabled}))
}

func TestReplicasArriveInAnyOrderAndAnyNumberOfTimes(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	b, contents := r.replicaBucket(), []string{"one", "", "three", "four", ""}
	for round := range 10 {
		key := []byte{'a' + byte(round)}
		for _, n := range random.Perm(3 * len(contents)) {
			if err := r.PutReplica(b, key, replicaOf(uint64(n/3+1), uint64(n%3%2+1), contents[n/3])); err != nil {
				t.Fatal(err)
			}
		}
		var o Object
		if marker, ok := errors.AsType[*MarkerError](r.Describe(b, key, nil, &o)); !ok || marker.Version != 5 {
			t.Fatalf("the latest version is %v, want the marker 5", marker)
		}
		for _, id := range []meta.VersionID{1, 3, 4} {
			if err := r.Describe(b, key, id.Append(nil), &o); err != nil || !strings.HasSuffix(string(o.Tags), "2") {
				t.Fatalf("version %d has the tags %q: %v", id, o.Tags, err)
			}
		}
	}
}

func TestAReplicaThatArrivesDuringADeleteBecomesTheHeir(t *testing.T) {
	r := newRig(t)
	b, key := r.replicaBucket(), []byte("key")
	err := errors.Join(r.PutReplica(b, key, replicaOf(1, 1, "one")), r.PutReplica(b, key, replicaOf(3, 1, "three")))
	r.rival(func() { err = errors.Join(err, r.peer().PutReplica(b, key, replicaOf(2, 1, "two"))) })
	deleteErr := r.DeleteOne(b, &Deletion{Key: key, VersionID: meta.VersionID(3).Append(nil)})
	var o Object
	if err := errors.Join(err, deleteErr, r.Describe(b, key, nil, &o)); err != nil || o.Sequence != 2 {
		t.Fatalf("the current version is %d, want 2: %v", o.Sequence, err)
	}
}

func TestAReplicaMustMatchItsETag(t *testing.T) {
	r, req := newRig(t), replicaOf(1, 1, "one")
	req.Data = strings.NewReader("two")
	if err := r.PutReplica(r.replicaBucket(), []byte("key"), req); !errors.Is(err, ErrBadMD5) {
		t.Fatal(err)
	}
}

func TestASourceLiftsOnlyTheHoldsThatItPlaced(t *testing.T) {
	r := newRig(t)
	b := must(r.CreateBucketAs("replicas", "acme", "", "us-east-1", meta.Settings{Versioning: meta.VersioningEnabled, ObjectLock: true}))
	holds := map[string]meta.Hold{"on": meta.HoldOn, "off": meta.HoldOff, "none": meta.HoldNeverSet}
	for history, want := range map[string]meta.Hold{
		"off here:on off":              meta.HoldOn,
		"off here:on on off":           meta.HoldOn,
		"on here:on off":               meta.HoldOn,
		"none here:on none":            meta.HoldOn,
		"on off":                       meta.HoldOff,
		"off on on off":                meta.HoldOff,
		"on none off":                  meta.HoldOff,
		"none here:off on":             meta.HoldOn,
		"none here:on here:off on off": meta.HoldOff,
	} {
		key := []byte(history)
		for i, step := range strings.Fields(history) {
			if hold, here := strings.CutPrefix(step, "here:"); here {
				must(r.SetLegalHold(b, key, nil, holds[hold]))
				continue
			}
			req := replicaOf(1, uint64(i+1), "data")
			req.Version.Lock.Hold = holds[step]
			r.want(r.PutReplica(b, key, req), nil)
		}
		var o Object
		r.want(r.Describe(b, key, nil, &o), nil)
		equal(t, "the hold after "+history, o.Lock.Hold, want)
	}
}
