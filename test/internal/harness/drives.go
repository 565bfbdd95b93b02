package harness

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

const pageBytes = 4 << 10

// CopyDrives copies the folders of a stopped server and returns the copies.
// The unused space in segments becomes holes.
func CopyDrives(t testing.TB, drives []string) []string {
	t.Helper()
	var copies []string
	for _, drive := range drives {
		target := t.TempDir()
		Check(t, fs.WalkDir(os.DirFS(drive), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			if entry.IsDir() {
				return os.MkdirAll(filepath.Join(target, name), 0o700)
			}
			return copySparse(filepath.Join(target, name), filepath.Join(drive, name))
		}))
		copies = append(copies, target)
	}
	return copies
}

func copySparse(to, from string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	size, err := eachUsedPage(source, func(page []byte, offset int64) error {
		_, err := target.WriteAt(page, offset)
		return err
	})
	return errors.Join(err, target.Truncate(size), target.Close())
}

// Rot flips one bit in each used page of a drive's segments. It spares the
// start of a page, where a header would be.
func Rot(t testing.TB, drive string) {
	t.Helper()
	segments, err := filepath.Glob(filepath.Join(drive, "segments", "*"))
	Check(t, err)
	flips := 0
	for _, segment := range segments {
		file, err := os.OpenFile(segment, os.O_RDWR, 0)
		Check(t, err)
		_, err = eachUsedPage(file, func(page []byte, offset int64) error {
			flips++
			page[len(page)/8] ^= 0x10
			_, err := file.WriteAt(page, offset)
			return err
		})
		Check(t, errors.Join(err, file.Close()))
	}
	if flips == 0 {
		t.Fatalf("%s holds no data to damage", drive)
	}
}

// UsedBytes counts the pages of the drives' segments that are not all zero.
// Unlike allocated blocks, that leaves out what is only reserved.
func UsedBytes(t testing.TB, drives []string) (total int64) {
	t.Helper()
	for _, drive := range drives {
		segments, err := filepath.Glob(filepath.Join(drive, "segments", "*"))
		Check(t, err)
		for _, segment := range segments {
			file, err := os.Open(segment)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			Check(t, err)
			_, err = eachUsedPage(file, func(page []byte, _ int64) error {
				total += int64(len(page))
				return nil
			})
			Check(t, errors.Join(err, file.Close()))
		}
	}
	return total
}

// eachUsedPage visits the pages that are not all zero, and returns the file's size.
func eachUsedPage(file *os.File, visit func(page []byte, offset int64) error) (int64, error) {
	buffer, zeros := make([]byte, 1<<20), make([]byte, pageBytes)
	for offset := int64(0); ; {
		n, readErr := file.ReadAt(buffer, offset)
		for at := 0; at < n; at += pageBytes {
			page := buffer[at:min(at+pageBytes, n)]
			if bytes.Equal(page, zeros[:len(page)]) {
				continue
			}
			if err := visit(page, offset+int64(at)); err != nil {
				return 0, err
			}
		}
		offset += int64(n)
		if errors.Is(readErr, io.EOF) {
			return offset, nil
		}
		if readErr != nil {
			return 0, readErr
		}
	}
}
