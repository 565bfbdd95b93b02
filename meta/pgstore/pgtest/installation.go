package pgtest

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
)

// ErrNotInstalled reports that the machine has no PostgreSQL server.
var ErrNotInstalled = errors.New("PostgreSQL is not installed: no initdb in /usr/lib/postgresql/*/bin or on PATH")

type installation struct {
	binDir string
	// owner is nil unless this process is root, as which PostgreSQL does not run.
	owner *syscall.Credential
}

func findInstallation() (i installation, err error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // The pattern is well formed.
	var initdb string
	if len(found) > 0 {
		initdb = slices.Max(found)
	} else if initdb, err = exec.LookPath("initdb"); err != nil {
		return i, ErrNotInstalled
	}
	if i.binDir = filepath.Dir(initdb); os.Geteuid() != 0 {
		return i, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		if account, err = user.Lookup("nobody"); err != nil {
			return i, err
		}
	}
	uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
	gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
	i.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return i, cmp.Or(uidErr, gidErr)
}

func (i installation) makeDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "penstock-postgres-")
	if err != nil {
		return "", err
	}
	if i.owner != nil {
		if err := os.Chown(dir, int(i.owner.Uid), int(i.owner.Gid)); err != nil {
			return "", errors.Join(err, os.Remove(dir))
		}
	}
	return filepath.Abs(dir)
}

func (i installation) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(i.binDir, name), args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: i.owner}
	endWithParent(cmd.SysProcAttr)
	return cmd
}
