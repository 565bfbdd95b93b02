package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

// pollInterval is how often a command that waits asks for the status.
const pollInterval = 200 * time.Millisecond

type adminFlags struct {
	endpoint, caFile, credentialsFile string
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
or from PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY.`,
		Example: "  penstock admin status --credentials ./data/credentials",
	}, adminStatusCommand(&f), adminScrubCommand(&f), adminDriveCommand(&f), adminNodeCommand(&f), adminMetadataCommand(&f),
		adminTenantCommand(&f), adminUserCommand(&f), adminGroupCommand(&f), adminKeyCommand(&f), adminRegionCommand(&f), adminEndpointCommand(&f),
		adminILMCommand(&f), adminCloudPoolCommand(&f))
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.endpoint, "endpoint", "", "`URL` of the admin port (default: PENSTOCK_ADMIN_ENDPOINT, or http://"+dataplane.DefaultAdminListen+")")
	flags.StringVar(&f.caFile, "ca", "", "PEM `file` with the certificates to trust")
	flags.StringVar(&f.credentialsFile, "credentials", "", "a drive's `file` \"credentials\"")
	return cmd
}

// commandGroup makes a mistyped sub-command an error, which cobra would not.
func commandGroup(cmd *cobra.Command, members ...*cobra.Command) *cobra.Command {
	cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(members...)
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

func connectionAdvice(err error) string {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "; use a name that is in the server's certificate, and give its authority with --ca"
	}
	if _, ok := errors.AsType[net.Error](err); ok && !errors.As(err, new(*os.PathError)) {
		return "; check that the server is running, and that --endpoint is the Admin URL in its banner"
	}
	return ""
}

func (f *adminFlags) client() (*dataplane.AdminClient, error) {
	accessKey, secretKey, err := f.credentials()
	if err != nil {
		return nil, err
	}
	tlsConfig, err := clientTLS(f.caFile, false)
	if err != nil {
		return nil, err
	}
	endpoint := cmp.Or(f.endpoint, os.Getenv("PENSTOCK_ADMIN_ENDPOINT"), "http://"+dataplane.DefaultAdminListen)
	return dataplane.NewAdminClient(endpoint, accessKey, secretKey, tlsConfig)
}

func (f *adminFlags) credentials() (accessKey, secretKey string, err error) {
	if f.credentialsFile != "" {
		if accessKey, secretKey, err = dataplane.ReadCredentials(f.credentialsFile); err != nil {
			return "", "", fmt.Errorf("--credentials takes the file \"credentials\" in a drive's folder: %w", err)
		}
		return accessKey, secretKey, nil
	}
	accessKey, secretKey = os.Getenv("PENSTOCK_ACCESS_KEY"), os.Getenv("PENSTOCK_SECRET_KEY")
	if accessKey == "" || secretKey == "" {
		return "", "", errors.New("no credentials: pass --credentials DRIVE/credentials, or set both PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY")
	}
	return accessKey, secretKey, nil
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
