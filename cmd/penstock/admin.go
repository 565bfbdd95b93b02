package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

// pollInterval is how often a command that waits asks for the status.
const pollInterval = 200 * time.Millisecond

type adminFlags struct {
	endpoint, caFile, credentialsFile, configFile string
}

// adminCall is one run of an admin command.
type adminCall struct {
	*cobra.Command
	client *dataplane.AdminClient
	args   []string
}

func adminCommand() *cobra.Command {
	var f adminFlags
	cmd := commandGroup(&cobra.Command{
		Use:   "admin",
		Short: "Look after a running server",
		Long: `Look after a running server, through its admin port.

Calls are signed with the root credentials, which are never sent. They come from --credentials,
from PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY, or from the server's --config file, which
also gives the endpoint and the certificate to trust.`,
		Example: "  penstock admin status --credentials ./data/credentials\n  penstock admin status --config /etc/penstock/penstock.toml",
	}, adminStatusCommand(&f), adminScrubCommand(&f), adminLostCommand(&f), adminDriveCommand(&f), adminNodeCommand(&f), adminMetadataCommand(&f), adminQuarantineCommand(&f),
		adminTenantCommand(&f), adminUserCommand(&f), adminGroupCommand(&f), adminKeyCommand(&f), adminRegionCommand(&f), adminEndpointCommand(&f),
		adminILMCommand(&f), adminCloudPoolCommand(&f))
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.endpoint, "endpoint", "", "`URL` of the admin port (default: PENSTOCK_ADMIN_ENDPOINT, the one in --config, or http://"+dataplane.DefaultAdminListen+")")
	flags.StringVar(&f.configFile, "config", "", configUsage)
	flags.StringVar(&f.caFile, "ca", "", "PEM `file` with the certificates to trust")
	flags.StringVar(&f.credentialsFile, "credentials", "", "a drive's `file` \"credentials\"")
	return cmd
}

// run gives a command its client, and makes its error fit for a terminal.
func (f *adminFlags) run(command func(adminCall) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, err := f.client()
		if err == nil {
			err = command(adminCall{cmd, client, args})
		}
		if err != nil {
			return errors.New(printable(err.Error()) + connectionAdvice(err))
		}
		return nil
	}
}

// await polls, starting from a status, until look finds the work done. It shows
// the line that look returns meanwhile.
func (c adminCall) await(status dataplane.Status, look func(dataplane.Status) (line string, done bool)) (dataplane.Status, error) {
	progress := newProgressLine(c.ErrOrStderr())
	defer progress.clear()
	for {
		line, done := look(status)
		if done {
			return status, nil
		}
		if progress.due() {
			progress.show(line)
		}
		time.Sleep(pollInterval)
		var err error
		if status, err = c.client.Status(c.Context()); err != nil {
			return status, fmt.Errorf("the server stopped answering, so the outcome is unknown: %w", err)
		}
	}
}

func (c adminCall) printf(format string, args ...any) error {
	_, err := fmt.Fprintf(c.OutOrStdout(), format, args...)
	return err
}
