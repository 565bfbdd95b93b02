package test

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

var builtinProfiles = []string{"hdd-12", "hdd-60", "nvme-48core", "small-vm", "ssd-server"}

type shownProfile struct {
	Name, Basis, Description string
	Settings                 map[string]any
}

func runProfile(args ...string) (stdout, stderr string, err error) {
	cmd := suite.Command(append([]string{"profile"}, args...)...)
	var out, log strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &log
	err = cmd.Run()
	return out.String(), log.String(), err
}

func mustRunProfile(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	stdout, stderr, err := runProfile(args...)
	if err != nil {
		t.Fatalf("profile %q: %v\n%s", args, err, stderr)
	}
	return stdout, stderr
}

func profileAsJSON[T any](t *testing.T, args ...string) (value T) {
	t.Helper()
	stdout, _ := mustRunProfile(t, append(args, "--json")...)
	harness.Check(t, json.Unmarshal([]byte(stdout), &value))
	return value
}

func writeProfileFile(t *testing.T, text string) string {
	file := filepath.Join(t.TempDir(), "mine.toml")
	harness.Check(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func wantMentions(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func serveUnder(t *testing.T, profile string, drives []string) *harness.Server {
	return suite.Start(t, harness.Config{Drives: drives, DefaultProfile: true, Args: []string{"--profile", profile}})
}

func TestProfileListNamesEachBuiltInProfile(t *testing.T) {
	t.Parallel()
	table, _ := mustRunProfile(t, "list")
	var names []string
	for _, p := range profileAsJSON[[]shownProfile](t, "list") {
		names = append(names, p.Name)
		wantMentions(t, strings.Join(strings.Fields(table), " "), p.Name+" "+p.Basis+" "+p.Description)
	}
	wantList(t, "profiles", names, builtinProfiles...)
}

func TestProfileDetectPrintsTheProfileThatServeUses(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{DefaultProfile: true, DriveCount: 1})
	found := profileAsJSON[struct {
		Hardware struct{ Drives []struct{ Path string } }
		Profile  shownProfile
	}](t, "detect", server.Drives[0])
	wantEqual(t, "profile", found.Profile.Name, server.Banner("Profile"))
	wantEqual(t, "drive", found.Hardware.Drives[0].Path, server.Drives[0])

	text, _ := mustRunProfile(t, "detect", server.Drives[0])
	shown := profileAsJSON[shownProfile](t, "show", writeProfileFile(t, text))
	if len(shown.Settings) == 0 || !maps.Equal(shown.Settings, found.Profile.Settings) {
		t.Errorf("the printed file has %v, want %v", shown.Settings, found.Profile.Settings)
	}
}

func TestTunedProfileServesTheStoreItWasTunedOn(t *testing.T) {
	b := newBucket(t, suite.Start(t, harness.Config{DriveCount: 3}))
	objects := b.fill()
	file := writeProfileFile(t, "to be replaced")
	_, progress := mustRunProfile(t, append([]string{"tune", "--duration", "100ms", "--force", "-o", file}, b.server.Drives...)...)
	wantMentions(t, progress, "warning: a server is using", "block_size", "queue_depth", "commit_window", "hash_lanes")
	b.server.Stop(t)
	text, err := os.ReadFile(file)
	harness.Check(t, err)
	wantMentions(t, string(text), `basis = "measured"`, "# Measured:", "MiB/s", "# Not measured:")

	b = b.on(t, serveUnder(t, file, b.server.Drives))
	wantEqual(t, "profile", b.server.Banner("Profile"), "mine")
	objects["new"] = harness.Bytes("new", 9*mib)
	b.put("new", objects["new"])
	b.wantAll(objects)
}

func TestStoreOpensUnderEveryBuiltInProfile(t *testing.T) {
	t.Parallel()
	b := newBucket(t, suite.Start(t, harness.Config{DriveCount: 3}))
	objects := b.fill()
	for _, name := range builtinProfiles {
		b.server.Stop(t)
		b = b.on(t, serveUnder(t, name, b.server.Drives))
		wantEqual(t, "profile", b.server.Banner("Profile"), name)
		b.wantAll(objects)
	}
}

func TestProfileMistakesAreExplained(t *testing.T) {
	t.Parallel()
	const badKey = "base = \"small-vm\"\n\nblock_sise = \"1MiB\"\n"
	file, drive := writeProfileFile(t, badKey), t.TempDir()
	for want, args := range map[string][]string{
		file + ":3: block_sise: unknown key": {"show", file},
		"is not built in":                    {"show", "no-such-profile"},
		"unknown command":                    {"lst"},
		"name 1 to 256 drive folders":        {"tune"},
		"does not exist":                     {"tune", drive + "/missing"},
		"the same folder":                    {"tune", drive, drive + "/."},
		"outside the range":                  {"tune", "--duration", "0s", drive},
		"add --force":                        {"tune", "-o", file, drive},
		"keep the profile elsewhere":         {"tune", "-o", drive + "/mine.toml", drive},
	} {
		stdout, stderr, err := runProfile(args...)
		if err == nil || stdout != "" {
			t.Errorf("profile %q printed %q and ended with %v", args, stdout, err)
		}
		wantMentions(t, stderr, want)
	}
	text, err := os.ReadFile(file)
	harness.Check(t, err)
	wantEqual(t, "the existing file", string(text), badKey)
	refusal := suite.New(t, harness.Config{DefaultProfile: true, Args: []string{"--profile", file}}).Refusal(t)
	wantMentions(t, refusal, file+":3: block_sise: unknown key")
}
