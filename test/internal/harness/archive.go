package harness

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

// Pack returns a folder as a tar.gz without owners or times.
func Pack(t testing.TB, root string) []byte {
	t.Helper()
	var archive bytes.Buffer
	zipper, err := gzip.NewWriterLevel(&archive, gzip.BestCompression)
	Check(t, err)
	files := tar.NewWriter(zipper)
	Check(t, filepath.WalkDir(root, func(path string, entry os.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		name := path[len(root)+1:]
		if entry.IsDir() {
			return files.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: name + "/", Mode: 0o700})
		}
		data, err := os.ReadFile(path)
		Check(t, err)
		Check(t, files.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data))}))
		_, err = files.Write(data)
		return err
	}))
	Check(t, errors.Join(files.Close(), zipper.Close()))
	return archive.Bytes()
}

// Unpack extracts a file that holds a result of Pack, and returns the new folder.
func Unpack(t testing.TB, archive string) string {
	t.Helper()
	zipped, err := os.ReadFile(archive)
	Check(t, err)
	zipper, err := gzip.NewReader(bytes.NewReader(zipped))
	Check(t, err)
	root, err := os.OpenRoot(t.TempDir())
	Check(t, err)
	defer root.Close()
	for files := tar.NewReader(zipper); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return root.Name()
		}
		Check(t, err)
		if header.Typeflag == tar.TypeDir {
			Check(t, root.Mkdir(filepath.Clean(header.Name), 0o700))
			continue
		}
		data, err := io.ReadAll(files)
		Check(t, err)
		Check(t, root.WriteFile(header.Name, data, 0o600))
	}
}
