package dataplane

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/textfile"
)

const credentialsForm = "PENSTOCK_ACCESS_KEY=%s\nPENSTOCK_SECRET_KEY=%s\n"

// credentials is the root's key pair, and the file it was kept in, if any.
type credentials struct{ accessKey, secretKey, file string }

// keptCredentials returns the generated credentials, making them on first use.
// Every drive has a copy of mode 0600, so that they outlive any drive, and the
// pair that most drives hold wins.
func keptCredentials(drives []*drive.Drive) (credentials, error) {
	var kept credentials
	var unreadable error
	votes := map[credentials]int{}
	for path, files := range credentialFiles(drives) {
		c, err := readCredentials(files, drive.CredentialsName, path)
		if err == nil {
			if votes[c]++; votes[c] > votes[kept] {
				kept = c
			}
		} else if !errors.Is(err, fs.ErrNotExist) {
			unreadable = fmt.Errorf("%w; delete it on every drive to have a new pair made", err)
		}
	}
	if len(votes) == 0 {
		if unreadable != nil {
			return kept, unreadable
		}
		kept = credentials{accessKey: "PSK" + rand.Text()[:17], secretKey: (rand.Text() + rand.Text())[:40]}
	}
	file, err := kept.spread(drives)
	if kept.file = file; file == "" {
		return kept, fmt.Errorf("keeping the generated credentials: %w", err)
	}
	return kept, nil
}

// credentialFiles yields the path of each drive's copy, and the folder to reach it through.
func credentialFiles(drives []*drive.Drive) iter.Seq2[string, disk.FS] {
	return func(yield func(string, disk.FS) bool) {
		for _, d := range drives {
			if dir := d.FolderPath(); dir != "" && !yield(filepath.Join(dir, drive.CredentialsName), d.Files()) {
				return
			}
		}
	}
}

// spread gives every drive a copy, and returns the first file that has one.
func (c credentials) spread(drives []*drive.Drive) (file string, failed error) {
	c.file = ""
	for path, files := range credentialFiles(drives) {
		var err error
		if held, _ := readCredentials(files, drive.CredentialsName, path); held != c {
			err = disk.WriteFile(files, drive.CredentialsName, fmt.Appendf(nil, credentialsForm, c.accessKey, c.secretKey))
		}
		if failed = errors.Join(failed, err); err == nil && file == "" {
			file = path
		}
	}
	return file, failed
}

// drivesChanged copies generated credentials to drives that have joined.
func (n *Node) drivesChanged(drives *drive.Set) {
	n.spreading.Lock()
	defer n.spreading.Unlock()
	if n.credentials.file == "" {
		return
	}
	if _, err := n.credentials.spread(drives.Online()); err != nil {
		n.cfg.Logger.Warn("copying the generated credentials", "error", err)
	}
}

// ReadCredentials returns the key pair in a drive's file "credentials", or a copy of it.
func ReadCredentials(path string) (accessKey, secretKey string, err error) {
	c, err := readCredentials(disk.OS{}, path, path)
	return c.accessKey, c.secretKey, err
}

// readCredentials reads the file of the given name, which errors call by its path.
func readCredentials(fsys disk.FS, name, path string) (c credentials, err error) {
	file, err := disk.ReadFile(fsys, name)
	if err != nil {
		return c, err
	}
	if file, err = textfile.Decode(file); err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	for line := range strings.Lines(string(file)) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "PENSTOCK_ACCESS_KEY":
			c.accessKey = value
		case "PENSTOCK_SECRET_KEY":
			c.secretKey = value
		}
	}
	if c.accessKey == "" || c.secretKey == "" {
		return c, fmt.Errorf("%s must be UTF-8 text that sets PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY", path)
	}
	return c, nil
}
