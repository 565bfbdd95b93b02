// Package promised lets a test check that whatever a release offered its users, such
// as its flags or its metrics, is still offered. The releases' lists are in
// test/testdata, with one item on each line, and are never rewritten.
package promised

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Release begins the names of the latest release's files in test/testdata. Its
// number is raised for each release that offers or stores something new.
const Release = "release-1"

// Write is set by make fixture.
var Write = flag.Bool("write-fixture", false, "write the fixtures of the current format and release, if they are missing")

// Check fails the test for each item that a release listed under the topic and
// that is not among those offered today. Offering more is no fault.
func Check(t testing.TB, topic string, offered []string) {
	t.Helper()
	folder, err := fixtureFolder()
	if err != nil {
		t.Fatal(err)
	}
	if err := needList(filepath.Join(folder, Release+"."+topic+".txt"), offered); err != nil {
		t.Fatal(err)
	}
	lists, err := fs.Glob(os.DirFS(folder), "release-*."+topic+".txt")
	if err != nil {
		t.Fatal(err)
	}
	for _, list := range lists {
		text, err := os.ReadFile(filepath.Join(folder, list))
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			if item := strings.TrimSpace(line); !slices.Contains(offered, item) {
				t.Errorf("%s promises what is no longer offered: %s", list, item)
			}
		}
	}
}

// needList makes sure that the file exists, since without it nothing would be checked.
func needList(path string, offered []string) error {
	_, err := os.Stat(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !*Write {
		return fmt.Errorf("%s is missing: run make fixture", path)
	}
	items := slices.Compact(slices.Sorted(slices.Values(offered)))
	return os.WriteFile(path, []byte(strings.Join(items, "\n")+"\n"), 0o644)
}

// fixtureFolder looks upwards from the test's package for the module's root.
func fixtureFolder() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return filepath.Join(dir, "test", "testdata"), nil
		}
	}
	return "", errors.New("the test does not run inside the module")
}
