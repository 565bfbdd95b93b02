package main

import (
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"github.com/penstock/penstock/dataplane"
)

func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func withoutVariables(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "PENSTOCK_") {
			t.Setenv(name, "")
		}
	}
}

func configured(file string, args ...string) (cfg dataplane.Config, err error) {
	s := newSettings()
	if err := s.set.Parse(args); err != nil {
		return cfg, err
	}
	if err := s.resolve(file, s.set.Args()); err != nil {
		return cfg, err
	}
	cfg, err = s.nodeConfig(io.Discard)
	cfg.Logger = nil
	return cfg, err
}

func TestFlagsWinOverVariablesAndThoseOverTheFile(t *testing.T) {
	withoutVariables(t)
	dir := t.TempDir()
	writeFile(t, dir, "token", "\ufefffrom a file\r\n")
	t.Setenv("PENSTOCK_CONFIG", writeFile(t, dir, "p.toml", `drives = ["d1", "/d2"]
listen = ":1"
admin_listen = ":1"
peer_listen = ":1"
encrypt = true
domain = ["file.test"]
metrics_token_file = "token"
cluster_secret_file = "missing"
`))
	t.Setenv("PENSTOCK_LISTEN", ":2")
	t.Setenv("PENSTOCK_ADMIN_LISTEN", ":2")
	t.Setenv("PENSTOCK_DOMAIN", "a.test, b.test")
	t.Setenv("PENSTOCK_CLUSTER_SECRET", "variable")
	want := dataplane.Config{
		Drives: []string{filepath.Join(dir, "d1"), "/d2"}, Listen: ":3", AdminListen: ":2", PeerListen: ":1",
		Domains: []string{"a.test", "b.test"}, MetricsToken: "from a file", ClusterSecret: "variable",
	}
	if got, err := configured("", "--listen=:3", "--encrypt=false"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v (%v), want %+v", got, err, want)
	}
	if got, err := configured("", "a,b"); err != nil || !reflect.DeepEqual(got.Drives, []string{"a,b"}) || !got.Encrypt {
		t.Errorf("with a drive as argument, got %+v (%v)", got, err)
	}
}

func TestAConfigFileReadsAlikeHoweverItWasSaved(t *testing.T) {
	withoutVariables(t)
	const clean = "# Köln\ndrives = [\n  \"/mnt/Köln\",\n]\nlisten = \":1\"\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)
	for _, text := range []string{clean, "\ufeff" + windows, little, big} {
		cfg, err := configured(writeFile(t, t.TempDir(), "p.toml", text))
		if err != nil || cfg.Listen != ":1" || !reflect.DeepEqual(cfg.Drives, []string{"/mnt/Köln"}) {
			t.Errorf("%q gives %q on %q (%v)", text, cfg.Drives, cfg.Listen, err)
		}
	}
}

func TestAMistakeInTheFileIsPlacedAndShowsNoValue(t *testing.T) {
	withoutVariables(t)
	for line, want := range map[string]string{
		`lisen = "hush"`:                             `:2: unknown key "lisen"; the nearest is listen`,
		`admin-listen = "hush"`:                      "the nearest is admin_listen",
		`listen = 9000`:                              ":2: listen: want text",
		`encrypt = "hush"`:                           ":2: encrypt: want true or false",
		`domain = ["hush", 1]`:                       ":2: domain: want a list",
		`log_level = "hush"`:                         ":2: log_level: want one of debug",
		`drives = ["hush"]`:                          ":2: drives is already set on line 1",
		`[tls]`:                                      ":2: the file has no tables",
		`secret_key = hush`:                          ":2: not valid TOML",
		`secret_key = “hush”`:                        "straight quotes",
		"secret_key = 'hush\xf6'":                    ":2: secret_key: the value is not UTF-8",
		"secret_key = 'hush'\nsecret_key_file = 'f'": ":3: secret_key_file conflicts with",
	} {
		_, err := configured(writeFile(t, t.TempDir(), "p.toml", "drives = ['d']\n"+line+"\n"))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestEverySettingIsInTheManual(t *testing.T) {
	page, err := os.ReadFile("../../docs/serving.md")
	if err != nil {
		t.Fatal(err)
	}
	newSettings().set.VisitAll(func(flag *pflag.Flag) {
		if text := string(page); !strings.Contains(text, "--"+flag.Name) && !strings.Contains(text, "`"+keyName(flag.Name)+"`") {
			t.Errorf("serving.md lacks %s", flag.Name)
		}
	})
}

func FuzzConfigFile(f *testing.F) {
	f.Add("drives = ['a']\nencrypt = true\n[x]\n")
	f.Add("\"listen\" = ':1' # c\ndomain = 'a'\n\"\" = 1")
	known := newSettings().set
	f.Fuzz(func(t *testing.T, text string) {
		source, err := parseConfig("f", []byte(text), known)
		if err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("%v names no place", err)
		}
		for _, a := range source {
			_ = a.set() // It may refuse, but not panic.
		}
	})
}
