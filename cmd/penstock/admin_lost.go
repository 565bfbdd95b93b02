package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminLostCommand(f *adminFlags) *cobra.Command {
	var search dataplane.LossSearch
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "lost",
		Short: "Name every object and upload that cannot be read",
		Long: `Name every object and upload that cannot be read now, on a running node or cluster.

It reads every block, so it takes about as long as a scrub. Nothing is changed. Bring back what
drives and nodes you can before you give an object up. The exit status is 1 if any is named.`,
		Example: "  penstock admin lost\n  penstock admin lost --quick --bucket photos --json",
		Args:    cobra.NoArgs,
		RunE:    f.run(func(c adminCall) error { return c.listLost(search, asJSON) }),
	}
	cmd.Flags().StringVar(&search.Bucket, "bucket", "", "look only in this `bucket`")
	cmd.Flags().BoolVar(&search.Quick, "quick", false, "read no blocks: find what missing drives have taken, but not what has rotted")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each")
	return cmd
}

func (c adminCall) listLost(search dataplane.LossSearch, asJSON bool) error {
	status, err := c.client.Status(c.Context())
	if err != nil {
		return err
	}
	if status.Held {
		c.PrintErrln("The store is held, and its metadata may be out of date. Objects that it lacks are neither counted nor named. See 'penstock admin status'.")
	}
	progress, lost := newProgressLine(c.ErrOrStderr()), 0
	search.Progress = func(checked int64) error {
		if checked > 0 && progress.due() {
			progress.show(fmt.Sprintf("Checked %d objects and uploads, %d lost", checked, lost))
		}
		return nil
	}
	search.Found = func(loss dataplane.Loss) error {
		progress.clear()
		lost++
		if asJSON {
			return printPrintableJSON(c.OutOrStdout(), loss)
		}
		return c.printf("lost %s\n", lossText(loss))
	}
	checked, err := c.client.FindLosses(c.Context(), search)
	progress.clear()
	switch {
	case err != nil:
		return err
	case lost > 0:
		return fmt.Errorf("%d of %d objects and uploads cannot be read", lost, checked)
	case asJSON:
		return nil
	case search.Quick:
		return c.printf("All %d objects and uploads have enough shards on the drives in service. Their blocks were not read.\n", checked)
	}
	return c.printf("All %d objects and uploads can be read.\n", checked)
}

func lossText(loss dataplane.Loss) string {
	switch {
	case loss.UploadID != "":
		return fmt.Sprintf("upload: bucket %q, key %q, ID %s", loss.Bucket, loss.Key, printable(loss.UploadID))
	case loss.VersionID != "":
		return fmt.Sprintf("object: bucket %q, key %q, version %s", loss.Bucket, loss.Key, printable(loss.VersionID))
	}
	return fmt.Sprintf("object: bucket %q, key %q", loss.Bucket, loss.Key)
}

const afterForgetting = `The store now starts with a new master key, or with none. Create the access keys, and set the
endpoints and cloud pools, anew. Nothing was deleted: if the old key turns up, give it once
with --previous-master-key-file, and all this can be read again.`

func forgetMasterKeyCommand() *cobra.Command {
	var url string
	var confirm bool
	cmd := &cobra.Command{
		Use:   "forget-master-key {--metadata URL | DRIVE...}",
		Short: "Let a stopped store start without a master key that is lost",
		Long: `Let a stopped store start without a master key that is lost.

This gives up what the key protects, and nothing else: objects with managed encryption, the
secrets of access keys, and the settings of endpoints and cloud pools. Without --confirm it
only names them.`,
		Example: "  penstock admin metadata forget-master-key /mnt/drive{1..6}\n  penstock admin metadata forget-master-key --confirm --metadata postgres://penstock@db1/penstock",
		RunE: func(cmd *cobra.Command, drives []string) error {
			if len(drives) == 0 {
				url = cmp.Or(url, os.Getenv("PENSTOCK_METADATA"))
			}
			return forgetMasterKey(adminCall{Command: cmd, args: drives}, url, confirm)
		},
	}
	cmd.Flags().StringVar(&url, "metadata", "", "postgres:// `URL` of the cluster's database (or PENSTOCK_METADATA)")
	cmd.Flags().BoolVar(&confirm, "confirm", false, "give up all that is named")
	return cmd
}

func forgetMasterKey(c adminCall, url string, confirm bool) (err error) {
	var objects, secrets int
	name := func(count *int, what string) {
		*count++
		_ = c.printf("sealed %s\n", what) // A failure shows when the total is printed.
	}
	loss := dataplane.MasterKeyLoss{
		Data:    func(loss dataplane.Loss) { name(&objects, lossText(loss)) },
		Secret:  func(what string) { name(&secrets, "secret: "+printable(what)) },
		Confirm: confirm,
	}
	switch {
	case (url == "") == (len(c.args) == 0):
		return errors.New("give either --metadata with a cluster's database, or all the drives of a single node")
	case url != "":
		err = dataplane.ForgetClusterMasterKey(url, loss)
	default:
		err = dataplane.ForgetNodeMasterKey(c.args, loss)
	}
	switch {
	case err != nil:
		return errors.New(printable(err.Error()))
	case confirm:
		return c.printf("Gave up %d encrypted objects and uploads, and %d secrets.\n\n%s\n", objects, secrets, afterForgetting)
	}
	return c.printf("Without the master key, %d encrypted objects and uploads, and %d secrets, cannot be read.\nNothing was changed. To give them up, run this again with --confirm.\n", objects, secrets)
}
