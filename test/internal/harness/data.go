package harness

import (
	"bytes"
	"crypto/sha256"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Stream returns size bytes of noise that depend on seed alone.
func Stream(seed string, size int64) io.Reader {
	return io.LimitReader(rand.NewChaCha8(sha256.Sum256([]byte(seed))), size)
}

// Bytes returns the bytes of Stream.
func Bytes(seed string, size int) []byte {
	data := make([]byte, size)
	_, _ = io.ReadFull(Stream(seed, int64(size)), data) // the generator cannot fail
	return data
}

// SameBytes fails the test, naming the first difference, unless got equals want.
func SameBytes(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if bytes.Equal(got, want) {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	t.Fatalf("%s: got %d bytes, want %d; they differ at offset %d", what, len(got), len(want), at)
}

// GoSource returns a folder below the Go installation's src.
func GoSource(t testing.TB, folder string) string {
	t.Helper()
	root, err := exec.Command("go", "env", "GOROOT").Output()
	Check(t, err)
	path, err := filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(root)), "src", folder))
	Check(t, err)
	return path
}

// WalkFiles calls visit with the relative path and content of each regular
// file below root. A tree without files fails the test.
func WalkFiles(t testing.TB, root string, visit func(name string, data []byte)) {
	t.Helper()
	tree, files := os.DirFS(root), 0
	Check(t, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(tree, name)
		if err == nil {
			files++
			visit(name, data)
		}
		return err
	}))
	if files == 0 {
		t.Fatalf("%s holds no files", root)
	}
}
