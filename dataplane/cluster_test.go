package dataplane

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	miniocredentials "github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/meta/pgstore/localpg"
	"github.com/penstock/penstock/meta/pgstore/pgtest"
)

// running is an embedded node with its clients.
type running struct {
	*Node
	t     *testing.T
	s3    *minio.Client
	admin *AdminClient
}

func configFor(t *testing.T, database string, drives int) Config {
	cfg := Config{
		Listen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", AccessKey: "root", SecretKey: "the root's secret",
		Erasure: erasure.Scheme{Data: 4, Parity: 2}, Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError})),
	}
	if database != "" {
		cfg.Metadata, cfg.PeerListen, cfg.ClusterSecret = database, "127.0.0.1:0", "the secret of the cluster"
	}
	root := t.TempDir()
	for i := range drives {
		cfg.Drives = append(cfg.Drives, filepath.Join(root, strconv.Itoa(i)))
	}
	cfg.Profile, _ = hwprofiles.Detect(cfg.Drives)
	cfg.Profile.SegmentBytes = 16 << 20
	return cfg
}

// run starts the nodes all at once.
func run(t *testing.T, configs ...Config) (nodes []*running) {
	t.Helper()
	opened, errs := make([]*Node, len(configs)), make([]error, len(configs))
	var opening sync.WaitGroup
	for i, cfg := range configs {
		opening.Go(func() { opened[i], errs[i] = Open(cfg) })
	}
	opening.Wait()
	check(t, errors.Join(errs...))
	for _, n := range opened {
		served := make(chan error, 1)
		go func() { served <- n.Serve() }()
		t.Cleanup(func() { check(t, errors.Join(n.Close(), <-served)) })
		info := n.Info()
		s3, err := minio.New(strings.TrimPrefix(info.Endpoint, "http://"), &minio.Options{
			Creds: miniocredentials.NewStaticV4(info.AccessKey, info.SecretKey, ""), Region: "us-east-1", MaxRetries: 1,
		})
		check(t, err)
		admin, err := NewAdminClient(info.AdminEndpoint, info.AccessKey, info.SecretKey, nil)
		check(t, err)
		nodes = append(nodes, &running{n, t, s3, admin})
	}
	return nodes
}

func (n *running) await(what string, condition func(Status) bool) {
	n.t.Helper()
	for deadline, tick := time.Now().Add(time.Minute), time.Tick(50*time.Millisecond); ; <-tick {
		status, err := n.admin.Status(n.t.Context())
		if check(n.t, err); condition(status) {
			return
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting for %s: %+v %+v", what, status, status.ClusterStatus)
		}
	}
}

func healthyWith(drives int) func(Status) bool {
	return func(s Status) bool { return s.Healthy && len(s.Drives) == drives }
}

func content(sizeBytes int) []byte { return bytes.Repeat([]byte("penstock"), sizeBytes/8) }

func (n *running) put(key string, sizeBytes int) (minio.UploadInfo, error) {
	return n.s3.PutObject(n.t.Context(), "bucket", key, bytes.NewReader(content(sizeBytes)), int64(sizeBytes), minio.PutObjectOptions{})
}

func (n *running) store(key string, sizeBytes int) minio.UploadInfo {
	n.t.Helper()
	info, err := n.put(key, sizeBytes)
	check(n.t, err)
	return info
}

func (n *running) want(key string, sizeBytes int) {
	n.t.Helper()
	object, err := n.s3.GetObject(n.t.Context(), "bucket", key, minio.GetObjectOptions{})
	check(n.t, err)
	defer object.Close()
	if got, err := io.ReadAll(object); err != nil || !bytes.Equal(got, content(sizeBytes)) {
		n.t.Fatalf("%s reads as %d bytes of %d: %v", key, len(got), sizeBytes, err)
	}
}

func wantRefusal(t *testing.T, err error, reason string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), reason) {
		t.Errorf("want a refusal with %q, got %v", reason, err)
	}
}

func wantNoStart(t *testing.T, cfg Config, reason string) {
	t.Helper()
	n, err := Open(cfg)
	if wantRefusal(t, err, reason); err == nil {
		check(t, n.Close())
	}
}

func newDatabase(t *testing.T, server *localpg.Server) string {
	name, err := server.NewDatabase(t.Context())
	check(t, err)
	return pgtest.URL(name, server.Addr())
}

func TestThreeEmbeddedNodes(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Start(t)
	database, ctx := newDatabase(t, postgres), t.Context()
	nodes := run(t, configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2))
	for _, n := range nodes {
		n.await("health", healthyWith(6))
	}
	a, b, c := nodes[0], nodes[1], nodes[2]

	t.Run("a bucket's changes hold on the others at once", func(t *testing.T) {
		check(t, a.s3.MakeBucket(ctx, "bucket", minio.MakeBucketOptions{}))
		b.store("key", 8)
		check(t, c.s3.RemoveObject(ctx, "bucket", "key", minio.RemoveObjectOptions{}))
		check(t, a.s3.RemoveBucket(ctx, "bucket"))
		check(t, a.s3.MakeBucket(ctx, "bucket", minio.MakeBucketOptions{}))
		b.store("key", 16)
		check(t, a.s3.EnableVersioning(ctx, "bucket"))
		if versioning, err := b.s3.GetBucketVersioning(ctx, "bucket"); err != nil || !versioning.Enabled() {
			t.Errorf("versioning is %q (%v)", versioning.Status, err)
		}
		for i := range 9 {
			nodes[i%3].store("key", 8*i)
			nodes[(i+1)%3].want("key", 8*i)
		}
	})

	t.Run("an ILM pass is started and followed through any node", func(t *testing.T) {
		b.store("moved", 1<<20)
		check(t, a.admin.ActivatePolicy(ctx, []byte("[[rule]]\nname = \"Copies\"\nplace = [{ copies = 3 }]\n"), false))
		var last time.Time
		for _, n := range nodes {
			if policy, err := n.admin.Policy(ctx); err != nil || len(policy.Text) == 0 {
				t.Fatalf("a node has not heard of the policy (%v)", err)
			}
			check(t, n.admin.StartPass(ctx))
			var pass ILMPass
			n.await("the pass", func(Status) bool {
				passes, err := n.admin.Passes(ctx)
				check(t, err)
				pass = passes[0]
				return !pass.Requested && !pass.Running
			})
			if !pass.EndedAt.After(last) || pass.Moved == 0 || pass.Failed > 0 {
				t.Fatalf("after the pass that ended at %v: %+v", last, pass)
			}
			last = pass.EndedAt
			n.want("moved", 1<<20)
		}
		check(t, c.admin.ActivatePolicy(ctx, nil, false))
	})

	t.Run("a node that differs is refused, and does not become a member", func(t *testing.T) {
		for reason, change := range map[string]func(*Config){
			"cluster secret":   func(cfg *Config) { cfg.ClusterSecret += "?" },
			"root credentials": func(cfg *Config) { cfg.SecretKey += "?" },
			"scheme is 4+2":    func(cfg *Config) { cfg.Erasure.Data = 2 },
			"master key":       func(cfg *Config) { cfg.MasterKey = strings.Repeat("ab", 32) },
			"--peer-advertise": func(cfg *Config) { cfg.PeerAdvertise = ":9002" },
		} {
			cfg := configFor(t, database, 2)
			change(&cfg)
			wantNoStart(t, cfg, reason)
		}
		if info := a.Info(); info.Nodes != 3 || !slices.ContainsFunc(info.Warnings, func(w string) bool { return strings.HasPrefix(w, "The database") }) {
			t.Errorf("%d nodes, with the warnings %q", info.Nodes, info.Warnings)
		}
	})

	t.Run("a dead node is replaced", func(t *testing.T) {
		a.store("large", 3<<20)
		a.store("small", 1024)
		dead := c.Info().Node
		_, err := a.admin.SetNodeDraining(ctx, dead, true)
		wantRefusal(t, err, "too few would remain")
		_, err = a.admin.RemoveNode(ctx, dead, false)
		wantRefusal(t, err, "running")
		check(t, c.Close())
		b.want("large", 3<<20)
		if _, err := b.put("refused", 3<<20); minio.ToErrorResponse(err).StatusCode != 503 {
			t.Errorf("a large write with a node down gave %v", err)
		}
		fresh := run(a.t, configFor(a.t, database, 2))[0]
		_, err = a.admin.RemoveNode(ctx, dead, false)
		check(t, err)
		fresh.await("the rebuild", healthyWith(6))
		check(t, a.Close())
		fresh.want("large", 3<<20)
		fresh.want("small", 1024)
	})

	t.Run("a node's drives open nowhere else", func(t *testing.T) {
		cfg := a.cfg
		cfg.Metadata = newDatabase(t, postgres)
		wantNoStart(t, cfg, "the database holds none")
		cfg.Metadata, cfg.PeerListen = "", ""
		wantNoStart(t, cfg, "--metadata")
		_, err := Check(cfg.Drives, nil)
		wantRefusal(t, err, "admin scrub")
	})
}

func (n *running) backUp() (path string) {
	var backup bytes.Buffer
	path = filepath.Join(n.t.TempDir(), "backup")
	check(n.t, n.admin.Backup(n.t.Context(), &backup))
	check(n.t, os.WriteFile(path, backup.Bytes(), 0o600))
	return path
}

func TestARestoreDestroysNothingBeforeItIsConfirmed(t *testing.T) {
	t.Parallel()
	cfg, other := configFor(t, "", 6), configFor(t, "", 6)
	n := run(t, cfg)[0]
	check(t, n.s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	n.store("before", 1<<20)
	older := n.backUp()
	n.store("after", 8<<20)
	newer := n.backUp()
	check(t, errors.Join(n.Close(), run(t, other)[0].Close()))

	_, err := RestoreNode(older, other.Drives, true)
	wantRefusal(t, err, "the backup is of deployment")
	_, err = RestoreNode(older, cfg.Drives, false)
	wantRefusal(t, err, "--replace")
	_, err = RestoreNode(older, cfg.Drives, true)
	check(t, err)
	n = run(t, cfg)[0]
	n.want("before", 1<<20)
	if _, err := n.s3.StatObject(t.Context(), "bucket", "after", minio.StatObjectOptions{}); minio.ToErrorResponse(err).StatusCode != 404 {
		t.Errorf("a later object gave %v", err)
	}
	// A sweep would have run by the time that a scrub has.
	_, err = n.admin.StartScrub(t.Context())
	check(t, err)
	n.await("a scrub", func(s Status) bool { return s.Restored && !s.Scrub.EndedAt.IsZero() })
	check(t, n.Close())

	for _, dir := range cfg.Drives {
		check(t, os.RemoveAll(filepath.Join(dir, "meta")))
	}
	_, err = RestoreNode(newer, cfg.Drives, false)
	check(t, err)
	n = run(t, cfg)[0]
	n.want("after", 8<<20)
	check(t, n.admin.ConfirmRestore(t.Context()))
	n.await("the confirmation", func(s Status) bool { return !s.Restored })
}

func TestAHeldClusterNeitherDrainsNorRemovesANode(t *testing.T) {
	t.Parallel()
	postgres, ctx := pgtest.Start(t), t.Context()
	database, restored := newDatabase(t, postgres), newDatabase(t, postgres)
	configs := []Config{configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2), configFor(t, database, 2)}
	nodes := run(t, configs...)
	backup := nodes[0].backUp()
	for i, n := range nodes {
		check(t, n.Close())
		configs[i].Metadata = restored
	}
	_, err := RestoreCluster(backup, restored)
	check(t, err)
	nodes = run(t, configs...)
	n, spare := nodes[0], nodes[3].Info().Node
	n.await("every drive", func(s Status) bool {
		return len(s.Drives) == 8 && !slices.ContainsFunc(s.Drives, func(d DriveStatus) bool { return d.State != "online" })
	})
	_, err = n.admin.SetNodeDraining(ctx, spare, true)
	wantRefusal(t, err, "the store is held")
	check(t, nodes[3].Close())
	_, err = n.admin.RemoveNode(ctx, spare, false)
	wantRefusal(t, err, "the store is held")

	check(t, n.admin.ConfirmRestore(ctx))
	_, err = n.admin.RemoveNode(ctx, spare, false)
	check(t, err)
}
