package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

const restoreConsequences = `The store returns to the moment of the backup. Objects written since are not there. Objects that
were deleted, overwritten or moved since are listed again, but cannot be read if their space was
given back. Keys that were revoked since work again.

The store only serves reads until 'penstock admin metadata confirm'. Until then, newer metadata
can still be put back without loss.`

func adminMetadataCommand(f *adminFlags) *cobra.Command {
	var overwrite bool
	backup := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the metadata of a running node or cluster",
		Long:  "Save the metadata of a running node or cluster, as it is at one moment. The file holds no\nobjects' data, but does hold sealed secrets and any generated master key.",
		Args:  oneArgument("a file"),
		RunE:  f.run(func(c adminCall) error { return c.backUp(overwrite) }),
	}
	backup.Flags().BoolVar(&overwrite, "overwrite", false, "replace FILE if it exists")
	return commandGroup(&cobra.Command{Use: "metadata", Short: "Back up, restore and migrate the metadata"},
		backup, restoreCommand(), confirmCommand(f), migrateCommand(), forgetSecretsCommand(), forgetMasterKeyCommand())
}

func confirmCommand(f *adminFlags) *cobra.Command {
	const confirmed = "The metadata is confirmed, and the writes that it lacks are given up. Their data stays in quarantine for a day."
	running := f.run(func(c adminCall) error {
		if err := c.client.ConfirmRestore(c.Context()); err != nil {
			return err
		}
		return c.printf("%s\n", confirmed)
	})
	stopped := offline("Confirming", func(drives []string) (string, error) { return confirmed, dataplane.ConfirmNode(drives) })
	return &cobra.Command{
		Use:   "confirm [DRIVE...]",
		Short: "Go on with restored or outdated metadata, and give up the writes that it lacks",
		Long: `Go on with restored or outdated metadata, and give up the writes that it lacks. This cannot be undone.

Without drives it asks the running node or cluster, which is held. A single node that refuses to
start is confirmed by naming all its drives.`,
		RunE: func(cmd *cobra.Command, drives []string) error {
			if len(drives) > 0 {
				return stopped(cmd, drives)
			}
			return running(cmd, drives)
		},
	}
}

func adminQuarantineCommand(f *adminFlags) *cobra.Command {
	release := &cobra.Command{
		Use:   "release",
		Short: "Delete what is in quarantine now, and not after its day",
		Args:  cobra.NoArgs,
		RunE: f.run(func(c adminCall) error {
			released, err := c.client.EndQuarantine(c.Context())
			switch {
			case err != nil:
				return err
			case released.Items == 0:
				return c.printf("Nothing is in quarantine.\n")
			}
			return c.printf("The quarantine is ended, and its %s are being given back.\n", sizeText(released.Bytes))
		}),
	}
	return commandGroup(&cobra.Command{Use: "quarantine", Short: "Give back the space of data that the metadata does not name"}, release)
}

// backUp gives the file its name only once it is whole, checked and durable.
func (c adminCall) backUp(overwrite bool) error {
	path := c.args[0]
	if err := checkBackupPath(path, overwrite); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
	if err != nil {
		return fmt.Errorf("%w; name a file in a folder that exists, and that you may write to", err)
	}
	defer os.Remove(file.Name())
	stop := showWhileWorking(c.ErrOrStderr(), func() string {
		if info, err := os.Stat(file.Name()); err == nil {
			return "Backing up: " + sizeText(info.Size())
		}
		return "Backing up"
	})
	var records int64
	if err = errors.Join(c.client.Backup(c.Context(), file), file.Sync(), file.Close()); err == nil {
		records, err = dataplane.VerifyBackup(file.Name())
	}
	stop()
	if errors.Is(err, dataplane.ErrIncompleteBackup) {
		return keepIncomplete(file.Name(), path, err)
	}
	if err := cmp.Or(err, checkBackupPath(path, overwrite)); err != nil { // Another backup may have ended meanwhile.
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	if err := errors.Join(folder.Sync(), folder.Close()); err != nil {
		return err
	}
	return c.printf("Saved %d records in %s. Guard it as you would the root credentials.\n", records, printable(path))
}

// checkBackupPath protects an earlier backup, which may be of better metadata than today's.
func checkBackupPath(path string, overwrite bool) error {
	switch info, err := os.Lstat(path); {
	case err != nil:
		return nil
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file", printable(path))
	case info.Size() > 0 && !overwrite:
		return fmt.Errorf("%s exists; name another file, or give --overwrite", printable(path))
	}
	return nil
}

// keepIncomplete keeps a backup with gaps under a name of its own, so that it takes
// the place of no whole one. It always returns an error.
func keepIncomplete(partial, path string, incomplete error) error {
	kept := path + ".incomplete" + strings.TrimPrefix(filepath.Base(partial), filepath.Base(path)+".partial")
	if err := os.Rename(partial, kept); err != nil {
		return errors.Join(incomplete, err)
	}
	return fmt.Errorf("%w. The rest is saved in %[2]s. To go on without those records, stop the server and run 'penstock admin metadata restore --replace --incomplete %[2]s DRIVE...'",
		incomplete, printable(kept))
}

// offline runs a command that needs no server, and prints what it returns.
func offline(doing string, command func(args []string) (string, error)) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		stop := showWhileWorking(cmd.ErrOrStderr(), func() string { return doing })
		text, err := command(args)
		stop()
		if err != nil {
			return errors.New(printable(err.Error()))
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	}
}

func restoreCommand() *cobra.Command {
	var url string
	var replace, incomplete bool
	cmd := &cobra.Command{
		Use:   "restore FILE {--to URL | DRIVE...}",
		Short: "Load a backup into a stopped cluster's new database, or a stopped single node's drives",
		Long:  "Load a backup into a stopped cluster's new database, or a stopped single node's drives.\n\n" + restoreConsequences,
		RunE: offline("Restoring", func(args []string) (_ string, err error) {
			var records int64
			if len(args) == 1 {
				url = cmp.Or(url, os.Getenv("PENSTOCK_METADATA"))
			}
			switch {
			case len(args) == 1 && url != "" && !replace:
				records, err = dataplane.RestoreCluster(args[0], url)
			case len(args) > 1 && url == "" && incomplete:
				records, err = dataplane.RestoreIncomplete(args[0], args[1:], replace)
			case len(args) > 1 && url == "":
				records, err = dataplane.RestoreNode(args[0], args[1:], replace)
			default:
				err = errors.New("name the backup, and then either --to with an empty database, or a single node's drives")
			}
			if errors.Is(err, dataplane.ErrIncompleteBackup) {
				err = fmt.Errorf("%w; restore a whole one, or give --incomplete to go on without those records", err)
			}
			return fmt.Sprintf("Restored %d records.\n\n%s", records, restoreConsequences), err
		}),
	}
	cmd.Flags().StringVar(&url, "to", "", "postgres:// `URL` of an empty database (or PENSTOCK_METADATA)")
	cmd.Flags().BoolVar(&replace, "replace", false, "move the metadata that is on the drives into their folder \"superseded\"")
	cmd.Flags().BoolVar(&incomplete, "incomplete", false, "accept a single node's backup that lacks damaged records")
	return cmd
}

func migrateCommand() *cobra.Command {
	var url string
	cmd := &cobra.Command{
		Use:   "migrate --to URL DRIVE...",
		Short: "Make a stopped single node the first of a cluster",
		Long:  "Copy a stopped single node's metadata into an empty database, and mark its drives as a cluster's.\nIts data is not rewritten. There is no way back.",
		RunE: offline("Migrating", func(drives []string) (string, error) {
			if url = cmp.Or(url, os.Getenv("PENSTOCK_METADATA")); url == "" || len(drives) == 0 {
				return "", errors.New("give --to with an empty database, and all the drives of a stopped single node")
			}
			records, err := dataplane.Migrate(drives, url)
			return fmt.Sprintf("Migrated %d records. Start this node with --metadata and --peer-listen, and then further nodes.", records), err
		}),
	}
	cmd.Flags().StringVar(&url, "to", "", "postgres:// `URL` of an empty database (or PENSTOCK_METADATA)")
	return cmd
}

func forgetSecretsCommand() *cobra.Command {
	var url string
	cmd := &cobra.Command{
		Use:   "forget-secrets --metadata URL",
		Short: "Let a stopped cluster start with another secret and other root credentials",
		Args:  cobra.NoArgs,
		RunE: offline("Waiting for the database", func([]string) (string, error) {
			if url = cmp.Or(url, os.Getenv("PENSTOCK_METADATA")); url == "" {
				return "", errors.New("give --metadata with the cluster's database")
			}
			return "The next node to start sets the cluster secret and the root credentials.", dataplane.ForgetSecrets(url)
		}),
	}
	cmd.Flags().StringVar(&url, "metadata", "", "postgres:// `URL` of the cluster's database (or PENSTOCK_METADATA)")
	return cmd
}
