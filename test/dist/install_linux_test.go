//go:build dist

package dist

import (
	"cmp"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

const (
	checkout   = "../.."
	configPath = "/etc/penstock/penstock.toml"
	unitPath   = "/usr/lib/systemd/system/penstock.service"
)

// artifact returns the one file in dist/ whose name has the given end.
func artifact(t *testing.T, suffix string) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(checkout, "dist", "penstock_*_"+suffix))
	if err != nil || len(paths) != 1 {
		t.Fatalf("want one file that ends in %s from make dist, got %v, %v", suffix, paths, err)
	}
	return paths[0]
}

// unpackDeb returns a home with the package's files, and its control files under DEBIAN.
func unpackDeb(t *testing.T, arch string) string {
	root := newHome(t)
	run(t, exec.Command("dpkg-deb", "--raw-extract", artifact(t, arch+".deb"), filepath.Join(root, "deb")))
	return root
}

func TestUnitsCommandKeepsAnObject(t *testing.T) {
	home := unpackDeb(t, runtime.GOARCH)
	root := filepath.Join(home, "deb")
	config := strings.ReplaceAll(readFile(t, root+configPath), "/var/lib/penstock", home)
	harness.Check(t, os.WriteFile(root+configPath, []byte(config), 0o644))
	start := regexp.MustCompile(`(?m)^ExecStart=(.+)$`).FindStringSubmatch(readFile(t, root+unitPath))
	if start == nil {
		t.Fatal("the unit has no ExecStart")
	}
	command := strings.Fields(start[1])
	for i, word := range command {
		if filepath.IsAbs(word) {
			command[i] = root + word
		}
	}
	wantObjectKept(t, home, filepath.Join(home, "data"), command...)
}

func TestGoInstallInACloneKeepsAnObject(t *testing.T) {
	source, err := filepath.Abs(checkout)
	harness.Check(t, err)
	clone, home := t.TempDir(), newHome(t)
	run(t, exec.Command("git", "clone", "--quiet", "file://"+source, clone))
	install := exec.Command("go", "install", "./cmd/penstock")
	install.Dir, install.Env = clone, append(os.Environ(), "GOBIN="+home)
	run(t, install)
	harness.Check(t, os.RemoveAll(clone))
	wantObjectKept(t, home, filepath.Join(home, "data"), filepath.Join(home, "penstock"), "serve", "./data")
}

func TestDebHasItsFilesAndOwnsNoData(t *testing.T) {
	root := filepath.Join(unpackDeb(t, runtime.GOARCH), "deb")
	if got := readFile(t, root+"/DEBIAN/conffiles"); strings.TrimSpace(got) != configPath {
		t.Errorf("conffiles are %q, want %s", got, configPath)
	}
	for _, path := range []string{
		"bash-completion/completions/penstock", "zsh/vendor-completions/_penstock",
		"fish/vendor_completions.d/penstock.fish", "doc/penstock/README.md", "doc/penstock/docs/install.md",
	} {
		if !strings.Contains(readFile(t, root+"/usr/share/"+path), "penstock") {
			t.Errorf("%s does not mention penstock", path)
		}
	}
	if _, err := os.Stat(root + "/var"); err == nil {
		t.Error("the package has files under /var, which dpkg would remove with it")
	}
}

func TestEachArchitectureHasOneStaticBinary(t *testing.T) {
	machines := map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}
	for _, arch := range strings.Fields(cmp.Or(os.Getenv("ARCHES"), "amd64 arm64")) {
		home := unpackDeb(t, arch)
		run(t, exec.Command("tar", "-C", home, "--strip-components=1", "-xf", artifact(t, "linux_"+arch+".tar.gz")))
		if readFile(t, home+"/penstock") != readFile(t, home+"/deb/usr/bin/penstock") {
			t.Errorf("%s: the tarball's binary is not the package's", arch)
		}
		if control := readFile(t, home+"/deb/DEBIAN/control"); !strings.Contains(control, "Architecture: "+arch+"\n") {
			t.Errorf("%s: the package's control file is\n%s", arch, control)
		}
		binary, err := elf.Open(home + "/penstock")
		harness.Check(t, err)
		if binary.Machine != machines[arch] || binary.Section(".interp") != nil {
			t.Errorf("%s: the binary is for %v, and dynamic is %t", arch, binary.Machine, binary.Section(".interp") != nil)
		}
		harness.Check(t, binary.Close())
	}
}

func TestChecksumsCoverEveryFile(t *testing.T) {
	check := exec.Command("sha256sum", "--check", "SHA256SUMS")
	check.Dir = filepath.Join(checkout, "dist")
	checked := strings.Count(run(t, check), "\n")
	files, err := filepath.Glob(filepath.Join(check.Dir, "penstock_*"))
	harness.Check(t, err)
	if checked != len(files) {
		t.Errorf("%d checksums for %v", checked, files)
	}
}
