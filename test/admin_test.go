package test

import (
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

// outcome is how a run of the binary ended.
type outcome struct {
	t              *testing.T
	stdout, stderr string
	status         int
}

func outcomeOf(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		harness.Check(t, err)
	}
	return outcome{t, stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// want requires an exit status, and texts somewhere in the output.
func (o outcome) want(status int, texts ...string) outcome {
	o.t.Helper()
	if o.status != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(o.stdout+o.stderr, text) }) {
		o.t.Fatalf("want status %d and %q, got status %d:\n%s%s", status, texts, o.status, o.stdout, o.stderr)
	}
	return o
}

func (b bucket) admin(args ...string) outcome {
	b.t.Helper()
	return outcomeOf(b.t, suite.Command(append([]string{"admin", "--endpoint", b.server.Admin}, args...)...))
}

type adminDrive struct {
	ID, Dir, State, Fault string
	Mirror                bool
}

type adminStatus struct {
	Healthy  bool
	Drives   []adminDrive
	Degraded int `json:"degraded_extents"`
	Scrub    struct{ Damaged, Mended, Lost int }
}

func (b bucket) adminStatus() (status adminStatus) {
	b.t.Helper()
	harness.Check(b.t, json.Unmarshal([]byte(b.admin("status", "--json").want(0).stdout), &status))
	return status
}

func (b bucket) awaitHealth() (status adminStatus) {
	b.t.Helper()
	harness.Eventually(b.t, "a healthy node", func() bool { status = b.adminStatus(); return status.Healthy })
	return status
}

// mirrorDirs returns the folders with a metadata mirror.
func (s adminStatus) mirrorDirs() (dirs []string) {
	for _, d := range s.Drives {
		if d.Mirror {
			dirs = append(dirs, d.Dir)
		}
	}
	return dirs
}

// runningStore makes the test parallel and returns a filled bucket on a server of its own.
func runningStore(t *testing.T) (bucket, map[string][]byte) {
	t.Parallel()
	b := newBucket(t, suite.Start(t, harness.Config{Args: []string{"--erasure", "4+2"}}))
	return b, b.fill()
}

// wantAllWithout stops the server, deletes folders, and reads everything from the rest.
func (b bucket) wantAllWithout(objects map[string][]byte, dirs ...string) {
	b.t.Helper()
	b.server.Stop(b.t)
	for _, dir := range dirs {
		harness.Check(b.t, os.RemoveAll(dir))
	}
	b.server.Start(b.t)
	b.on(b.t, b.server).wantAll(objects)
}

func TestAdminTakesOnlyTheRootCredentials(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{DriveCount: 1, GenerateCredentials: true, TLS: true})
	b, file := bucket{t: t, server: server}, filepath.Join(server.Drives[0], "credentials")
	b.admin("status", "--credentials", file).want(1, "--ca")
	b.admin("status", "--ca", server.CAFile).want(1, "credentials were refused")
	b.admin("status", "--ca", server.CAFile, "--credentials", file).want(0, server.Drives[0], "online")

	extra := filepath.Join(t.TempDir(), "extra")
	for secretKey, status := range map[string]int{"wrong": 1, server.SecretKey: 0} {
		cmd := suite.Command("admin", "drive", "add", extra+secretKey, "--ca", server.CAFile)
		cmd.Env = append(cmd.Env, "PENSTOCK_ADMIN_ENDPOINT="+server.Admin, "PENSTOCK_ACCESS_KEY="+server.AccessKey, "PENSTOCK_SECRET_KEY="+secretKey)
		outcomeOf(t, cmd).want(status)
		_, err := os.Stat(extra + secretKey)
		wantEqual(t, "that the folder was made", err == nil, status == 0)
	}
	server.Stop(t)
}

func TestAdminMistakesAreExplained(t *testing.T) {
	b := sharedBucket(t)
	for path, want := range map[string]int{"/healthz": 200, "/admin/v1/status": 401} {
		response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get(b.server.Admin + path)
		harness.Check(t, err)
		harness.Check(t, response.Body.Close())
		wantEqual(t, path+" without a signature", response.StatusCode, want)
	}
	b.admin("status", "--endpoint", b.server.Endpoint).want(1, "not as an admin port")
	b.admin("status", "--endpoint", strings.TrimPrefix(b.server.Admin, "http://")).want(1, "must be a URL")
	b.admin("status", "--credentials", b.server.Drives[0]+"/absent").want(1, "--credentials takes")
	b.admin("statsu").want(1, "unknown command")
	b.admin("drive", "drain", "nowhere").want(1, "drive list")
	b.admin("drive", "drain", b.server.Drives[0]).want(1, "a drive first")
	b.admin("drive", "add", b.server.Drives[0]).want(1, "already")
	b.admin("drive", "add", b.server.Drives[0]+"/inner").want(1, "inside the drive")
	foreign := t.TempDir()
	harness.Check(t, os.WriteFile(filepath.Join(foreign, "notes"), nil, 0o600))
	b.admin("drive", "add", foreign).want(1, "neither empty")
}

func TestAdminReportsADeletedDriveAndItsRebuild(t *testing.T) {
	b, objects := runningStore(t)
	mirrors := b.awaitHealth().mirrorDirs()
	wantEqual(t, "the number of mirrors", len(mirrors), 3)
	// Renamed first, so that the server cannot write into it while it is deleted.
	harness.Check(t, errors.Join(os.Rename(mirrors[0], mirrors[0]+".dead"), os.RemoveAll(mirrors[0]+".dead")))
	harness.Eventually(t, "the loss to be reported", func() bool {
		s := b.adminStatus()
		return !s.Healthy && s.Degraded > 0 && slices.ContainsFunc(s.Drives, func(d adminDrive) bool {
			return d.Dir == mirrors[0] && d.State == "offline" && d.Fault != ""
		})
	})
	b.admin("status").want(0, "offline", "1 drive(s) are out of service")

	harness.Check(t, os.Mkdir(mirrors[0], 0o700))
	b.awaitHealth()
	b.wantAllWithout(objects, mirrors[1:]...)
}

func TestAdminScrubMendsFlippedBits(t *testing.T) {
	b, objects := runningStore(t)
	drives := b.server.Drives
	harness.Rot(t, drives[0])
	harness.Rot(t, drives[1])
	b.admin("scrub", "--wait").want(0, "0 extents lost")
	if scrub := b.adminStatus().Scrub; scrub.Damaged == 0 || scrub.Mended != scrub.Damaged {
		t.Fatalf("the scrub found and mended %+v", scrub)
	}
	b.admin("scrub", "--wait").want(0, " 0 shards damaged")
	b.wantAllWithout(objects, drives[2:4]...)
}

func TestAdminScrubFailsWhenDataIsLost(t *testing.T) {
	b, _ := runningStore(t)
	for _, dir := range b.server.Drives[:3] {
		harness.Rot(t, dir)
	}
	b.admin("scrub", "--wait").want(1, "penstock admin lost")
	if s := b.adminStatus(); s.Healthy || s.Scrub.Lost == 0 {
		t.Errorf("the status is %+v", s)
	}
}

func TestAdminAddsADriveAndDrainsAnother(t *testing.T) {
	b, objects := runningStore(t)
	mirrors, seventh := b.awaitHealth().mirrorDirs(), filepath.Join(t.TempDir(), "d7")
	b.admin("drive", "add", seventh).want(0, "later starts")
	b.admin("drive", "drain", mirrors[0], "--wait").want(0, "can be removed")
	b.admin("drive", "drain", mirrors[0]).want(1, "holds no member")
	if now := b.awaitHealth().mirrorDirs(); len(now) != 3 || slices.Contains(now, mirrors[0]) {
		t.Errorf("after draining %s, the mirrors are on %v", mirrors[0], now)
	}
	b.server.Drives = append(slices.DeleteFunc(b.server.Drives, func(dir string) bool { return dir == mirrors[0] }), seventh)
	b.wantAllWithout(objects, mirrors...)
}

func TestAdminCancelsADrain(t *testing.T) {
	t.Parallel()
	b := newBucket(t, suite.Start(t, harness.Config{DriveCount: 3, Args: []string{"--erasure", "1+1"}}))
	// With one drive away and shards on both others, the drain has nowhere to go.
	away := b.server.Drives[0]
	harness.Check(t, os.Rename(away, away+".away"))
	harness.Eventually(t, "the drive to be missed", func() bool { return b.adminStatus().Drives[0].State == "offline" })
	b.put("key", []byte("data"))
	id := b.adminStatus().Drives[1].ID
	b.admin("drive", "drain", id[:8]).want(0, "is being drained")
	b.admin("drive", "list").want(0, "draining")
	b.admin("drive", "drain", id, "--cancel").want(0, "stays")
	wantEqual(t, "the drive's state", b.adminStatus().Drives[1].State, "online")
}
