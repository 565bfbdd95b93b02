package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/tune"
)

type tuneFlags struct {
	output   string
	force    bool
	duration time.Duration
}

func profileTuneCommand() *cobra.Command {
	var f tuneFlags
	cmd := &cobra.Command{
		Use:   "tune [flags] DRIVE...",
		Short: "Measure the drives and write a profile that fits them",
		Long: `Measure the drives and write a profile that fits them, with the evidence as comments.

The folders must exist, and may hold a store: tune works on scratch files of its own, takes at most
a quarter of the free space, and leaves nothing behind. Stop the server first for true figures.`,
		Example: "  penstock profile tune -o node.toml /mnt/drive{1..6}\n  penstock serve --profile node.toml /mnt/drive{1..6}",
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.output, "output", "o", "", "write the profile to `file` (default: standard output)")
	flags.BoolVar(&f.force, "force", false, "replace the file if it exists")
	flags.DurationVar(&f.duration, "duration", time.Minute, "about how long to measure in all")
	return cmd
}

func (f *tuneFlags) run(cmd *cobra.Command, drives []string) error {
	if err := errors.Join(checkTuneDrives(drives), f.checkOutput(drives)); err != nil {
		return err
	}
	ctx, restoreSignals := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, os.Interrupt)
	defer restoreSignals()
	cfg := tune.Config{FS: disk.OS{}, Duration: f.duration, Progress: cmd.ErrOrStderr()}
	cfg.Base, cfg.Hardware = hwprofiles.Detect(drives)
	text, err := tune.Run(ctx, cfg)
	if ctx.Err() != nil {
		return errors.New("interrupted; no profile was written")
	}
	if err != nil {
		return err
	}
	if f.output != "" {
		if err = f.save(text); err == nil {
			cmd.PrintErrf("Wrote %s. Use it with: penstock serve --profile %[1]s DRIVE...\n", f.output)
			return nil
		}
		err = fmt.Errorf("%w; the profile went to standard output instead", err)
	}
	_, printErr := cmd.OutOrStdout().Write(text)
	return errors.Join(err, printErr)
}

func checkTuneDrives(drives []string) error {
	const maxDrives = 256
	if len(drives) == 0 || len(drives) > maxDrives {
		return fmt.Errorf("name 1 to %d drive folders, as in: penstock profile tune ./data", maxDrives)
	}
	for i, dir := range drives {
		if earlier := findFolder(drives[:i], dir); earlier != "" {
			return fmt.Errorf("drives %s and %s are the same folder", earlier, dir)
		}
	}
	return nil
}

// findFolder returns the one of folders that dir is another name for, or "".
func findFolder(folders []string, dir string) string {
	info, err := os.Stat(dir)
	if err != nil {
		return ""
	}
	for _, folder := range folders {
		if other, err := os.Stat(folder); err == nil && os.SameFile(info, other) {
			return folder
		}
	}
	return ""
}

// checkOutput finds what it can before the measurements take their time.
func (f *tuneFlags) checkOutput(drives []string) error {
	if f.output == "" {
		return nil
	}
	// A foreign file there would stop a blank drive from being formatted.
	if drive := findFolder(drives, filepath.Dir(f.output)); drive != "" {
		return fmt.Errorf("%s is in the drive folder %s; keep the profile elsewhere", f.output, drive)
	}
	info, err := os.Stat(f.output)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		_, err = os.Stat(filepath.Dir(f.output))
	case err != nil:
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is not a regular file", f.output)
	case !f.force:
		err = fmt.Errorf("%s exists; add --force to replace it", f.output)
	}
	return err
}

// save leaves either the whole new file or what was there before.
func (f *tuneFlags) save(text []byte) error {
	name := f.output
	if f.force {
		name = fmt.Sprintf("%s.%d.new", f.output, os.Getpid())
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil && f.force {
		err = os.Rename(name, f.output)
	}
	if err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
