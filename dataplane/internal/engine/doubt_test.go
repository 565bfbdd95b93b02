package engine

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

func TestADeleteDuringAFreezeFailsOrWinsAgainstAPutThatFailed(t *testing.T) {
	n := startKept(t, 1, func(cfg *Config) { cfg.Scheme.Data, cfg.Scheme.Parity, cfg.DriveTimeout = 1, 0, time.Second })
	key := []byte("empty")
	n.disk.Drive("/d0").Hang()
	_, put := n.Objects.Put(n.bucket, key, &object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}})
	deleted := n.Objects.Delete(n.bucket, key, object.Match{})
	read := n.Objects.Open(n.bucket, key, &object.ReadRequest{VersionID: []byte("null")}, new(object.Object))
	n.disk.Drive("/d0").Release()
	if errors.Is(read, meta.ErrUnavailable) {
		t.Errorf("during the freeze the read of a version gave %v", read)
	}
	if !errors.Is(put, meta.ErrUnavailable) || !errors.Is(deleted, meta.ErrUnavailable) {
		t.Fatalf("during the freeze the PUT gave %v, and the DELETE %v", put, deleted)
	}
	n.await("the DELETE", func() bool { return n.Objects.Delete(n.bucket, key, object.Match{}) == nil })
	if err := n.Objects.Open(n.bucket, key, &object.ReadRequest{}, new(object.Object)); !errors.Is(err, object.ErrNoSuchKey) {
		t.Errorf("reading the deleted object gave %v", err)
	}
}
