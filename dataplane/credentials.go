package dataplane

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	credentialsName = "credentials"
	credentialsForm = "PENSTOCK_ACCESS_KEY=%s\nPENSTOCK_SECRET_KEY=%s\n"
)

// credentials is the root's key pair, and the file it was kept in, if any.
type credentials struct{ accessKey, secretKey, file string }

// keptCredentials returns the generated credentials, making them on first use.
// Every drive has a copy of mode 0600, so that they outlive any drive, and the
// pair that most drives hold wins.
func keptCredentials(fsys disk.FS, drives []*drive.Drive) (credentials, error) {
	var kept credentials
	var unreadable error
	held := make([]credentials, len(drives))
	votes := map[credentials]int{}
	for i, d := range drives {
		c, err := readCredentials(fsys, filepath.Join(d.Dir(), credentialsName))
		if err == nil {
			held[i] = c
			if votes[c]++; votes[c] > votes[kept] {
				kept = c
			}
		} else if !errors.Is(err, fs.ErrNotExist) {
			unreadable = err
		}
	}
	if len(votes) == 0 {
		if unreadable != nil {
			return kept, unreadable
		}
		kept = credentials{accessKey: "PSK" + rand.Text()[:17], secretKey: (rand.Text() + rand.Text())[:40]}
	}
	var file string
	var err error
	for i, d := range drives {
		path := filepath.Join(d.Dir(), credentialsName)
		if held[i] != kept {
			if err = disk.WriteFile(fsys, path, fmt.Appendf(nil, credentialsForm, kept.accessKey, kept.secretKey)); err != nil {
				continue // The other drives' copies serve.
			}
		}
		if file == "" {
			file = path
		}
	}
	if kept.file = file; file == "" {
		return kept, fmt.Errorf("keeping the generated credentials: %w", err)
	}
	return kept, nil
}

func readCredentials(fsys disk.FS, path string) (c credentials, err error) {
	file, err := disk.ReadFile(fsys, path)
	if err != nil {
		return c, err
	}
	for line := range strings.Lines(strings.TrimPrefix(string(file), "\ufeff")) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "PENSTOCK_ACCESS_KEY":
			c.accessKey = value
		case "PENSTOCK_SECRET_KEY":
			c.secretKey = value
		}
	}
	if c.accessKey == "" || c.secretKey == "" {
		return c, fmt.Errorf("%s must be UTF-8 text that sets PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY; delete it on every drive to have a new pair made", path)
	}
	return c, nil
}
