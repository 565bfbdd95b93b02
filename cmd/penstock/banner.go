package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/penstock/penstock/dataplane"
)

// banner tells a newcomer what is running and what to type next. It never
// shows the secret key, since standard output often ends up in a log.
func banner(info dataplane.Info, secretOrigin string) string {
	var b strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "  %-12s%s\n", label+":", fmt.Sprintf(format, args...))
	}
	fmt.Fprintf(&b, "Penstock %s\n\n", currentVersion())
	if info.Refusal != "" {
		fmt.Fprintf(&b, "  %s\n\n", printable(info.Refusal))
	}
	line("Endpoint", "%s", info.Endpoint)
	line("Admin", "%s", info.AdminEndpoint)
	line("Console", "%s/", info.AdminEndpoint)
	if info.Node == "" {
		line("Layout", "%s on %d drives%s", info.Erasure, info.Drives, newDataText(info))
	} else {
		line("Peer", "%s", info.PeerAddress)
		line("Node", "%s", info.Node)
		line("Layout", "%s over %d node(s); this one has %d drive(s)", info.Erasure, info.Nodes, info.Drives)
	}
	line("Profile", "%s", info.Profile.Name)
	line("I/O", "%s", ioMode(info))
	line("Kernels", "%s", info.Kernels)
	load, keys := "", "AWS_ACCESS_KEY_ID=$PENSTOCK_ACCESS_KEY AWS_SECRET_ACCESS_KEY=$PENSTOCK_SECRET_KEY"
	if info.CredentialsFile == "" {
		line("Keys", "%s, with its secret from %s", info.AccessKey, secretOrigin)
		if secretOrigin != variableName("secret-key") {
			keys = "AWS_ACCESS_KEY_ID=" + shellQuoted(info.AccessKey) + " AWS_SECRET_ACCESS_KEY=YOUR_SECRET_KEY"
		}
	} else {
		path, err := filepath.Abs(info.CredentialsFile)
		if err != nil {
			path = info.CredentialsFile
		}
		line("Keys", "%s, with its secret in %s", info.AccessKey, path)
		load = "  . " + shellQuoted(path) + "\n"
	}
	for _, warning := range info.Warnings {
		line("Warning", "%s", warning)
	}
	fmt.Fprintf(&b, "\nTry it:\n\n%s  export %s\n", load, keys)
	fmt.Fprintf(&b, "  aws --endpoint-url %s --region us-east-1 s3 mb s3://demo\n\n", info.Endpoint)
	return b.String()
}

// newDataText promises nothing about what is stored, which has not been surveyed yet.
func newDataText(info dataplane.Info) string {
	if info.Refusal != "" {
		return ""
	}
	return fmt.Sprintf("; new data survives %d failed drive(s)", info.NewDataSurvives)
}

func shellQuoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func ioMode(info dataplane.Info) string {
	switch {
	case info.DirectDrives == 0:
		return "buffered"
	case info.Profile.DirectReads:
		return "direct writes and reads"
	}
	return "direct writes, cached reads"
}
