package disk_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
)

// onEveryFS runs a test in an empty folder of each implementation.
func onEveryFS(t *testing.T, test func(t *testing.T, fsys disk.FS, dir string)) {
	t.Run("os", func(t *testing.T) { test(t, disk.OS{}, t.TempDir()) })
	t.Run("locked folder", func(t *testing.T) {
		folder, err := disk.LockFolder(disk.OS{}, t.TempDir())
		ok(t, err)
		defer func() { ok(t, folder.Close()) }()
		ok(t, folder.Mkdir("test"))
		test(t, folder, "test")
	})
	t.Run("simdisk", func(t *testing.T) {
		fsys := simdisk.New(1)
		ok(t, disk.MkdirAll(fsys, "/d0/test"))
		test(t, fsys, "/d0/test")
	})
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func ok(t *testing.T, err error) {
	t.Helper()
	wantErr(t, err, nil)
}

func errOf[T any](_ T, err error) error { return err }

func open(t *testing.T, fsys disk.FS, name string, flags disk.Flag) disk.File {
	t.Helper()
	f, err := fsys.Open(name, flags)
	if errors.Is(err, disk.ErrNoDirectIO) {
		t.Skip(err)
	}
	ok(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func wantContent(t *testing.T, fsys disk.FS, name string, want []byte) {
	t.Helper()
	got, err := disk.ReadFile(fsys, name)
	ok(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes %.20q, want %d bytes %.20q", name, len(got), got, len(want), want)
	}
}

func wantNames(t *testing.T, fsys disk.FS, dir string, want ...string) {
	t.Helper()
	got, err := fsys.List(dir)
	ok(t, err)
	if !slices.Equal(got, want) {
		t.Fatalf("%s lists %q, want %q", dir, got, want)
	}
}

func TestNameErrorsAreTheUsualOnes(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		ok(t, disk.MkdirAll(fsys, dir+"/a/b"))
		ok(t, disk.WriteFile(fsys, dir+"/f", nil))
		wantErr(t, errOf(fsys.Open(dir+"/none", 0)), fs.ErrNotExist)
		wantErr(t, errOf(fsys.Open(dir+"/none/f", disk.Create)), fs.ErrNotExist)
		wantErr(t, errOf(fsys.Open(dir+"/f", disk.Create)), fs.ErrExist)
		wantErr(t, errOf(fsys.Open(dir+"/f/g", disk.Create)), syscall.ENOTDIR)
		wantErr(t, errOf(fsys.Open(dir+"/a", 0)), syscall.EISDIR)
		wantErr(t, errOf(fsys.List(dir+"/f")), syscall.ENOTDIR)
		wantErr(t, errOf(fsys.List(dir+"/none")), fs.ErrNotExist)
		wantErr(t, errOf(fsys.Lock(dir+"/none")), fs.ErrNotExist)
		wantErr(t, errOf(fsys.Volume(dir+"/none")), fs.ErrNotExist)
		wantErr(t, fsys.SyncDir(dir+"/none"), fs.ErrNotExist)
		wantErr(t, fsys.Mkdir(dir+"/a"), fs.ErrExist)
		wantErr(t, fsys.Remove(dir+"/none"), fs.ErrNotExist)
		wantErr(t, fsys.Remove(dir+"/a"), syscall.ENOTEMPTY)
		wantErr(t, fsys.Rename(dir+"/none", dir+"/g"), fs.ErrNotExist)
		wantErr(t, fsys.Rename(dir+"/f", dir+"/a"), fs.ErrExist)
		wantErr(t, fsys.Rename(dir+"/a", dir+"/f"), syscall.ENOTDIR)
		wantErr(t, fsys.Rename(dir+"/a", dir+"/a/b/c"), syscall.EINVAL)
		wantErr(t, disk.MkdirAll(fsys, dir+"/f"), syscall.ENOTDIR)
		wantNames(t, fsys, dir, "a", "f")
	})
}

func TestTreesAreMadeMovedAndRemoved(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		ok(t, disk.MkdirAll(fsys, dir+"/a/b/"))
		ok(t, disk.MkdirAll(fsys, dir+"/a/b"))
		open(t, fsys, dir+"/a/b/f.tmp", disk.Create)
		ok(t, disk.WriteFile(fsys, dir+"/a/b/f", []byte("a longer text")))
		ok(t, disk.WriteFile(fsys, dir+"/a/b/f", []byte("new")))
		ok(t, fsys.Rename(dir+"/a", dir+"/z"))
		wantNames(t, fsys, dir+"/z/b", "f")
		wantContent(t, fsys, dir+"/z/b/f", []byte("new"))
		held := open(t, fsys, dir+"/z/b/f", disk.ReadOnly)
		ok(t, disk.RemoveAll(fsys, dir+"/z"))
		ok(t, disk.RemoveAll(fsys, dir+"/z/b"))
		wantNames(t, fsys, dir)
		buf := make([]byte, 3)
		if _, err := held.ReadAt(buf, 0); err != nil || string(buf) != "new" {
			t.Fatalf("a removed, open file reads %q, %v", buf, err)
		}
	})
}

func TestAFileBehavesLikeAByteSlice(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		source := rand.NewChaCha8([32]byte{})
		rng := rand.New(source)
		f := open(t, fsys, dir+"/f", disk.Create)
		var model []byte
		grow := func(size int) { model = append(model, make([]byte, max(0, size-len(model)))...) }
		for range 400 {
			off, data := rng.IntN(100_000), make([]byte, 1+rng.IntN(20_000))
			_, _ = source.Read(data)
			switch rng.IntN(5) {
			case 0:
				ok(t, f.Truncate(int64(off)))
				grow(off)
				model = model[:off]
			case 1:
				ok(t, f.Allocate(int64(off)))
				grow(off)
			case 2:
				if err := f.Punch(int64(off), int64(len(data))); !errors.Is(err, errors.ErrUnsupported) {
					ok(t, err)
					clear(model[min(off, len(model)):min(off+len(data), len(model))])
				}
			case 3:
				ok(t, errOf(f.WriteAt(data, int64(off))))
				grow(off + len(data))
				copy(model[off:], data)
			default:
				bufs := append(slices.Collect(slices.Chunk(data, 1+rng.IntN(9))), nil)
				ok(t, f.WriteVAt(slices.Insert(bufs, 0, nil), int64(off)))
				grow(off + len(data))
				copy(model[off:], data)
			}
			wantContent(t, fsys, dir+"/f", model)
		}
		ok(t, f.Sync())
	})
}

func TestReadsStopAtTheEnd(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		ok(t, disk.WriteFile(fsys, dir+"/f", []byte("hello")))
		for _, flags := range []disk.Flag{disk.ReadOnly, disk.ReadOnly | disk.Direct} {
			f, buf := open(t, fsys, dir+"/f", flags), disk.AlignedBytes(8192)
			if n, err := f.ReadAt(buf, 0); !errors.Is(err, io.EOF) || string(buf[:n]) != "hello" {
				t.Fatalf("read %q, %v", buf[:n], err)
			}
			wantErr(t, errOf(f.ReadAt(buf, 8192)), io.EOF)
			if f.TryReadAt(buf, 0) || f.TryReadAt(buf[:1], -1) {
				t.Fatal("TryReadAt claims bytes outside the file")
			}
			wantErr(t, errOf(f.WriteAt(buf, 0)), syscall.EBADF)
		}
	})
}

func TestDirectFilesNeedAlignment(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		f, buf := open(t, fsys, dir+"/f", disk.Create|disk.Direct), disk.AlignedBytes(8192)
		copy(buf[4090:], "across the middle")
		ok(t, f.WriteVAt([][]byte{buf[:4096], buf[4096:]}, 0))
		wantContent(t, fsys, dir+"/f", buf)
		if f.TryReadAt(buf, 0) {
			t.Fatal("a direct read claims not to wait")
		}
		err := errOf(f.WriteAt(buf, 1))
		if _, simulated := fsys.(*simdisk.FS); !simulated && err == nil {
			t.Skip("this file system buffers unaligned direct writes")
		}
		wantErr(t, err, syscall.EINVAL)
		wantErr(t, errOf(f.WriteAt(buf[:100], 0)), syscall.EINVAL)
		wantErr(t, errOf(f.ReadAt(buf[:4096], 1)), syscall.EINVAL)
	})
}

func TestPunchGivesSpaceBack(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		const size = 4 << 20
		f := open(t, fsys, dir+"/f", disk.Create)
		ok(t, f.Allocate(size))
		before, err := f.Stat()
		ok(t, err)
		if err = f.Punch(0, size/2); errors.Is(err, errors.ErrUnsupported) || before.AllocatedBytes < size/2 {
			t.Skip("this file system does not reserve and punch")
		}
		ok(t, err)
		after, err := f.Stat()
		ok(t, err)
		if after.SizeBytes != size || before.AllocatedBytes-after.AllocatedBytes != size/2 {
			t.Fatalf("from %+v to %+v", before, after)
		}
		if v, err := fsys.Volume(dir); err != nil || v.FreeBytes <= 0 || v.FreeBytes >= v.TotalBytes {
			t.Fatalf("volume %+v, %v", v, err)
		}
	})
}

func TestALockExcludesUntilClosed(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		first, err := fsys.Lock(dir)
		ok(t, err)
		wantErr(t, errOf(fsys.Lock(dir+"/.")), disk.ErrLocked)
		ok(t, first.Close())
		second, err := fsys.Lock(dir)
		ok(t, err)
		wantErr(t, first.Close(), fs.ErrClosed)
		wantErr(t, errOf(fsys.Lock(dir)), disk.ErrLocked)
		ok(t, second.Close())
	})
}

func TestAWriteThatRacesCloseNeverReachesAnotherFile(t *testing.T) {
	onEveryFS(t, func(t *testing.T, fsys disk.FS, dir string) {
		open(t, fsys, dir+"/a", disk.Create)
		open(t, fsys, dir+"/b", disk.Create)
		for range 20 {
			f, started, ended := open(t, fsys, dir+"/a", 0), make(chan struct{}), make(chan error)
			go func() {
				close(started)
				var err error
				for err == nil {
					_, err = f.WriteAt([]byte("x"), 0)
				}
				ended <- err
			}()
			<-started
			ok(t, f.Close())
			open(t, fsys, dir+"/b", 0)
			wantErr(t, <-ended, fs.ErrClosed)
			wantErr(t, f.Close(), fs.ErrClosed)
		}
		wantContent(t, fsys, dir+"/b", nil)
	})
}
