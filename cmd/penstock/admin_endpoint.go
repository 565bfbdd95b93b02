package main

import (
	"strconv"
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
	list := listCommand(f, "list TENANT", "List a tenant's endpoints, with their backlogs and last errors", "URN\tURI\tBACKLOG\tDELIVERED\tFAILED\tLAST ERROR",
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
			return []string{e.URN, e.URI, strconv.FormatInt(e.Backlog, 10), strconv.FormatInt(e.Delivered, 10), strconv.FormatInt(e.Failed, 10), e.LastError}
		})
	failures := listCommand(f, "failures TENANT URN", "List the messages that were last given up", "TIME\tBUCKET\tKEY\tVERSION\tERROR",
		func(c adminCall) ([]dataplane.DeliveryFailure, error) {
			return c.client.Failures(c.Context(), c.args[0], c.args[1])
		},
		func(m dataplane.DeliveryFailure) []string {
			return []string{m.Time.Format(time.RFC3339), m.Bucket, m.Key, m.VersionID, m.Error}
		})
	remove := f.action("delete TENANT URN", "Delete an endpoint, and give up its backlog", func(c adminCall) error {
		return c.report(c.client.DeleteEndpoint(c.Context(), c.args[0], c.args[1]), "Endpoint %s is deleted. Messages for it are given up.", c.args[1])
	})
	return commandGroup(&cobra.Command{Use: "endpoint", Short: "Manage where notifications, replicas and search documents may go"}, set, list, failures, remove)
}
