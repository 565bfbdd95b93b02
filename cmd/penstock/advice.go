package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// withStartAdvice adds what to do about the usual reasons why a server cannot start.
func withStartAdvice(err error) error {
	flag := ""
	for prefix, name := range map[string]string{"S3 port": "--listen", "admin port": "--admin-listen", "peer port": "--peer-listen"} {
		if strings.HasPrefix(err.Error(), prefix) {
			flag = name
		}
	}
	switch {
	case flag != "" && errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has this port, or choose another with %s", err, flag)
	case flag != "" && errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; give %s a port above 1023, or the server CAP_NET_BIND_SERVICE", err, flag)
	case flag != "":
		return fmt.Errorf("%w; %s takes HOST:PORT with an address of this machine, or :PORT for all of them", err, flag)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; the server runs as user %d, so give that user the path (chown), or choose another", err, os.Geteuid())
	case errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w; mount it writable, or under systemd add it to the unit's ReadWritePaths", err)
	}
	return err
}

func connectionAdvice(err error) string {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "; use a name that is in the server's certificate, and give its authority with --ca"
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return "; the server has no TLS, so begin --endpoint with http://"
	}
	_, calling := errors.AsType[*url.Error](err)
	if _, reading := errors.AsType[*net.OpError](err); calling || reading {
		return "; check that the server is running, and that --endpoint is the Admin URL in its banner"
	}
	return ""
}

func withFlagAdvice(cmd *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		typed := unknown.GetSpecifiedName()
		if hidden := newSettings().set.Lookup(typed); cmd.Name() == "serve" && hidden != nil && typed != "drives" {
			return fmt.Errorf("%w; any user can read a command line, so give --%s-file or %s", err, typed, variableName(typed))
		}
		if name := nearestFlag(cmd.Flags(), typed); len(typed) > 1 && isTypo(typed, name) {
			return fmt.Errorf("%w; did you mean --%s? See '%s --help'", err, name, cmd.CommandPath())
		}
	}
	return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
}

func refuseUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, member := range cmd.Commands() {
		names = append(names, member.Name())
	}
	if name := nearest(names, args[0]); isTypo(args[0], name) {
		return fmt.Errorf("unknown command %q; did you mean '%s %s'?", args[0], cmd.CommandPath(), name)
	}
	return fmt.Errorf("unknown command %q; '%s' has %s", args[0], cmd.CommandPath(), strings.Join(names, ", "))
}

func refuseUnknownTopic(help *cobra.Command, args []string) error {
	cmd, rest, err := help.Root().Find(args)
	if err != nil || !cmd.HasSubCommands() {
		return err
	}
	return refuseUnknownCommand(cmd, rest)
}

func nearestFlag(flags *pflag.FlagSet, typed string) string {
	var names []string
	flags.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return nearest(names, strings.ReplaceAll(typed, "_", "-"))
}

func nearest(names []string, typed string) (best string) {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	for _, name := range names {
		if best == "" || editDistance(typed, name) < editDistance(typed, best) {
			best = name
		}
	}
	return best
}

func isTypo(typed, name string) bool {
	return editDistance(strings.ToLower(typed), name) <= 2 || typed != "" && strings.HasPrefix(name, typed)
}

// editDistance counts the bytes to insert, delete or replace.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
