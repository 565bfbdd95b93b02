package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminEndpointCommand(f *adminFlags) *cobra.Command {
	set := f.action("set TENANT FILE", "Define or replace the endpoint that a JSON file describes", func(c adminCall) error {
		endpoint, err := dataplane.ReadEndpoint(c.args[1])
		if err != nil {
			return err
		}
		return c.report(c.client.SetEndpoint(c.Context(), c.args[0], endpoint), "Endpoint %s is defined for %s.", endpoint.URN, c.args[0])
	})
	set.Example = `  echo '{"urn": "urn:mysite:webhook:::events", "uri": "http://127.0.0.1:8080/events"}' |
    penstock admin endpoint set default /dev/stdin`
	list := listCommand(f, "list TENANT", "List a tenant's endpoints, with their backlogs and last errors", "URN\tURI\tBACKLOG\tDELIVERED\tFAILED\tPARKED KEYS\tLAST ERROR",
		func(c adminCall) ([]dataplane.EndpointStatus, error) {
			return c.client.Endpoints(c.Context(), c.args[0])
		},
		func(e dataplane.EndpointStatus) []string {
			if e.LastError != "" {
				e.LastError = e.LastErrorAt.Format(time.RFC3339) + " " + e.LastError
			}
			if e.Grid {
				e.URI += " (grid)"
			}
			return []string{e.URN, e.URI, fmt.Sprint(e.Backlog), fmt.Sprint(e.Delivered), fmt.Sprint(e.Failed), fmt.Sprint(e.Parked), e.LastError}
		})
	failures := listCommand(f, "failures TENANT URN", "List the messages that were last given up", "TIME\tBUCKET\tKEY\tVERSION\tERROR",
		func(c adminCall) ([]dataplane.DeliveryFailure, error) {
			return c.client.Failures(c.Context(), c.args[0], c.args[1])
		},
		func(m dataplane.DeliveryFailure) []string {
			return []string{m.Time.Format(time.RFC3339), m.Bucket, m.Key, m.VersionID, m.Error}
		})
	parked := listCommand(f, "parked TENANT URN", "List the keys whose next message has failed, and is being retried", "SINCE\tBUCKET\tKEY\tMESSAGES\tATTEMPTS\tERROR",
		func(c adminCall) ([]dataplane.ParkedKey, error) {
			return c.client.Parked(c.Context(), c.args[0], c.args[1])
		},
		func(k dataplane.ParkedKey) []string {
			return []string{k.Since.Format(time.RFC3339), k.Bucket, k.Key, fmt.Sprint(k.Messages), fmt.Sprint(k.Attempts), k.Error}
		})
	retry := parkedCommand(f, "retry", "Try parked keys again now", "will be tried now", (*dataplane.AdminClient).RetryParked)
	drop := parkedCommand(f, "drop", "Give up the waiting messages of parked keys", "will be given up, and listed by 'failures'", (*dataplane.AdminClient).DropParked)
	remove := f.action("delete TENANT URN", "Delete an endpoint, and give up its backlog", func(c adminCall) error {
		return c.report(c.client.DeleteEndpoint(c.Context(), c.args[0], c.args[1]), "Endpoint %s is deleted. Messages for it are given up.", c.args[1])
	})
	return commandGroup(&cobra.Command{Use: "endpoint", Short: "Manage where notifications, replicas and search documents may go"}, set, list, parked, retry, drop, failures, remove)
}

// parkedCommand gives an order for one parked key, or for all.
func parkedCommand(f *adminFlags, verb, short, outcome string,
	order func(*dataplane.AdminClient, context.Context, string, string, dataplane.ParkedSelection) (dataplane.ParkedCount, error),
) *cobra.Command {
	var which dataplane.ParkedSelection
	var path string
	cmd := f.action(verb+" TENANT URN", short, func(c adminCall) error {
		which.Bucket, which.Key, _ = strings.Cut(path, "/")
		if which.All == (path != "") || !which.All && (which.Bucket == "" || which.Key == "") {
			return errors.New("give either --key BUCKET/KEY or --all")
		}
		count, err := order(c.client, c.Context(), c.args[0], c.args[1], which)
		return c.report(err, "%d message(s) of %d parked key(s) %s.", count.Messages, count.Keys, outcome)
	})
	cmd.Flags().StringVar(&path, "key", "", "one parked key, as `BUCKET/KEY`")
	cmd.Flags().BoolVar(&which.All, "all", false, "every parked key; while the endpoint is down, that is its whole backlog")
	return cmd
}
